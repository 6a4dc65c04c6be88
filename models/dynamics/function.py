"""A user's plain Python function as a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from filterbench.models.dynamics.model import Model, ring
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import Key, Positive, Size

StateFunction = Callable[[Array], Array]


def over_states(
    function: StateFunction, outputs: tuple[int, ...], vectorised: bool
) -> StateFunction:
    """Lift a function of one state (or, if `vectorised`, of rows of states) to any leading axes."""
    name = getattr(function, "__name__", "the function")

    def checked(argument: Array) -> Array:
        result = np.asarray(function(argument), dtype=float)
        wanted = (*argument.shape[:-1], *outputs)
        if _long_axes(result.shape) != _long_axes(wanted):
            raise ValueError(f"{name} returned shape {result.shape}; it must return {wanted}")
        return result.reshape(wanted)

    def lifted(states: Array) -> Array:
        rows = np.array(states, dtype=float).reshape(-1, states.shape[-1])  # its own to overwrite
        results = np.full((len(rows), *outputs), np.nan)
        alive = np.flatnonzero(np.isfinite(rows).all(axis=1))  # diverged runs stay diverged
        if not vectorised:
            for row in alive:
                results[row] = checked(rows[row])
        elif len(alive):
            results[alive] = checked(rows[alive])
        return results.reshape(*states.shape[:-1], *outputs)

    return lifted


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


def rk4(tendency: StateFunction, dt: float) -> StateFunction:
    """The classical Runge-Kutta step for ẋ = tendency(x)."""

    def step(x: Array) -> Array:
        k1 = tendency(x)
        k2 = tendency(x + dt / 2 * k1)
        k3 = tendency(x + dt / 2 * k2)
        k4 = tendency(x + dt * k3)
        return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    return step


@dataclass(eq=False)
class FunctionModel(Model):
    """Your own function as a model. Without a `jacobian`, its tangent is by differences.

    For example, `FunctionModel(size=2, tendency=swing, dt=0.05)`.
    """

    size: Size
    step: Annotated[Any, Key("A function from a state to the next.", "code")] = None
    tendency: Annotated[Any, Key("Or to its time derivative, for RK4.", "code")] = None
    dt: Positive = 1.0
    vectorised: Annotated[bool, Key("Whether it takes many states, one to a row.")] = False
    periodic: Annotated[bool, Key("Whether the variables lie on a ring, to localise on.")] = False
    jacobian: Annotated[Any, Key("The derivative (n, n) of `step` or `tendency`.", "code")] = None

    kind = "python"

    def __post_init__(self) -> None:
        if (self.step is None) == (self.tendency is None):
            raise ValueError("give exactly one of step, tendency")
        function = over_states(self.step or self.tendency, (self.size,), self.vectorised)
        self._function, self._step = function, function if self.step else rk4(function, self.dt)

    def advance(self, states: Array, steps: int) -> Array:
        states = self.checked(states)
        for _ in range(steps):
            states = self._step(states)
        return states

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        if self.jacobian is None:
            return super().tangent(state, directions, steps)
        slope = over_states(self.jacobian, (self.size, self.size), self.vectorised)

        def together(rows: Array) -> Array:
            """The state is the first row, and the directions follow."""
            x = rows[..., 0, :]
            carried = rows[..., 1:, :] @ slope(x).mT
            return np.concatenate([self._function(x)[..., None, :], carried], axis=-2)

        step = together if self.step else rk4(together, self.dt)
        state, directions = self.checked(state), self.checked(directions)
        directions = np.broadcast_to(directions, (*state.shape[:-1], *directions.shape[-2:]))
        rows = np.concatenate([state[..., None, :], directions], axis=-2)
        for _ in range(steps):
            rows = step(rows)
        return rows[..., 0, :], rows[..., 1:, :]

    @property
    def has_own_tangent(self) -> bool:
        return self.jacobian is not None

    def geometry(self) -> tuple[Array, Array] | None:
        return ring(self.size) if self.periodic else None
