"""A problem's `step` and `observe` on JAX's arrays, with first derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from filterbench.autodiff.maps import Map, Observe, Step, missing_library, no_second_derivative
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem

try:
    import jax
    import jax.numpy as jnp
except ModuleNotFoundError as error:
    raise missing_library("jax") from error

_PASS_CYCLE = "pass `cycle=` from an argument of the compiled function, or from the scanned values"


@dataclass(frozen=True)
class Differentiable:
    """The functions of `problem`, in its current cycle or in a given `cycle`, counted from 1.

    The cycle may be traced, and compiled code must give it if the function changes with time.
    A result has the floating type of `states`. The model runs in NumPy's float64, as a callback.
    """

    problem: Problem

    def step(self, states: Any, cycle: Any = None) -> jax.Array:
        """The states (..., n) one cycle later, without noise."""
        return _Call(Step, self.problem, cycle).apply(states)

    def observe(self, states: Any, cycle: Any = None) -> jax.Array:
        """The observations (..., p) that the states (..., n) would give without errors."""
        return _Call(Observe, self.problem, cycle).apply(states)


def differentiable(problem: Problem) -> Differentiable:
    """Give `step` and `observe` for JAX, which work under `grad`, `jit`, `vmap` and `scan`."""
    return Differentiable(problem)


def _is_compiling() -> bool:
    """Under `jit` or `scan` even a sum of constants is traced; under `grad` or `vmap` it is not."""
    return isinstance(jnp.add(0, 0), jax.core.Tracer)


class _Call:
    """One use of a map, which compiled code may repeat in other cycles."""

    def __init__(self, kind: type[Map], problem: Problem, cycle: Any) -> None:
        self._kind, self._problem = kind, problem
        self._is_traced = isinstance(cycle, jax.core.Tracer)
        if self._is_traced and (cycle.ndim or not jnp.issubdtype(cycle.dtype, jnp.integer)):
            raise ValueError(f"`cycle` is {cycle.aval}; give one whole number, counted from 1")
        self._cycle = cycle if self._is_traced else 0
        is_fixed = cycle is not None and not self._is_traced
        self._map = kind(problem, np.asarray(cycle).tolist() if is_fixed else None)
        self._may_go_stale = cycle is None and _is_compiling()
        if self._may_go_stale and self._map.changes:
            raise ValueError(
                f"`{kind.name}` changes from cycle to cycle in this problem, and compiled code "
                f"would stay in one; {_PASS_CYCLE}"
            )

    def apply(self, states: Any) -> jax.Array:
        states = jnp.asarray(states)
        if not jnp.issubdtype(states.dtype, jnp.floating):
            states = states.astype(float)
        self._problem.model.checked(np.broadcast_to(0.0, states.shape))  # before any callback
        outputs, size = self._map.outputs, self._problem.size
        value = jax.custom_jvp(self._on_host(self._kind.value, (outputs,)))
        jacobian = jax.custom_jvp(self._on_host(self._kind.jacobian, (outputs, size)))

        def first_derivative(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
            # A product with the matrix is linear, so JAX can transpose it for reverse mode.
            return value(*primals), (jacobian(*primals) * tangents[0][..., None, :]).sum(axis=-1)

        def second_derivative(*_: Any) -> NoReturn:
            raise no_second_derivative(self._kind.name)

        value.defjvp(first_derivative)
        jacobian.defjvp(second_derivative)
        return value(states, self._cycle)

    def _on_host(
        self, method: Callable[[Any, Array], Array], shape: tuple[int, ...]
    ) -> Callable[[jax.Array, Any], jax.Array]:
        """A method of the map as a function for JAX. It gives `shape` for each state."""

        def in_numpy(states: Any, cycles: Any) -> Array:
            states, cycles = np.asarray(states), np.asarray(cycles)
            found = np.empty((*states.shape[:-1], *shape), states.dtype)
            for cycle in np.unique(cycles).tolist():  # `vmap` may give each state its own
                rows = cycles == cycle
                found[rows] = method(self._map_in(cycle), states[rows].astype(float))
            return found

        def in_jax(states: jax.Array, cycle: Any) -> jax.Array:
            if not (isinstance(states, jax.core.Tracer) or self._is_traced or _is_compiling()):
                return jnp.asarray(in_numpy(states, cycle))  # a callback would compile each time
            result = jax.ShapeDtypeStruct((*states.shape[:-1], *shape), states.dtype)
            return jax.pure_callback(in_numpy, result, states, cycle, vmap_method="broadcast_all")

        return in_jax

    def _map_in(self, cycle: int) -> Map:
        if self._may_go_stale and not self._map.is_current(self._problem):
            raise ValueError(
                f"other values are missing now than when `observe` was compiled; {_PASS_CYCLE}"
            )
        if not self._is_traced:
            return self._map
        found = self._kind(self._problem, cycle)
        if found.outputs != self._map.outputs:
            raise ValueError(
                f"cycle {cycle} observes {found.outputs} values, and `observe` was compiled for "
                f"{self._map.outputs}; as shapes are fixed, make `cycle` a static argument"
            )
        return found
