"""A user's plain functions, which ask for what they need by the names of their arguments."""

import inspect
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np

from filterbench.errors import suggest
from filterbench.models.numerics.arrays import Array
from filterbench.models.timetable import Instant

StateFunction = Callable[[Array], Array]
_MEANINGS = {"t": "time", "time": "time", "dt": "dt", "u": "inputs", "inputs": "inputs"}
_MEANINGS |= {"cycle": "cycle", "rng": "rng"}


class UserFunction:
    """A user's function, whose arguments are supplied according to their names.

    It may ask for `t`, `dt`, `cycle`, `u` and its parameters. An argument with a default keeps
    that default, unless it is one of the parameters.

    Args:
        function: The user's function.
        arrays: How many arrays it takes, such as 1 for f(x) and 2 for log_likelihood(y, x).
        parameters: Numbers that it may ask for by name.
        may_draw: Whether it may ask for `rng`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        arrays: int = 1,
        parameters: Mapping[str, float] | None = None,
        may_draw: bool = False,
    ) -> None:
        self._function, self.name = function, getattr(function, "__name__", "the function")
        declared = arguments_of(function)
        takes_any = any(each.kind is each.VAR_KEYWORD for each in declared.values())
        self.parameters = {
            name: value
            for name, value in (parameters or {}).items()
            if name in declared or takes_any
        }
        free = [
            name
            for name, each in declared.items()
            if each.default is each.empty
            and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
            and name not in self.parameters
        ]
        names = self._array_arguments(free, arrays, [*_MEANINGS, *(parameters or {})])
        self._requested = {name: _MEANINGS[name] for name in free if name not in names}
        self._array_names = None if list(declared)[: len(names)] == names else names
        self.draws = "rng" in self._requested
        if self.draws and not may_draw:
            raise ValueError(
                f"{self.name} asks for rng, which only a model's `step` and a law's `sampler` get"
            )
        self.depends_on = frozenset(self._requested.values()) - {"rng"}
        self.notes = [
            f"`{name}` of {self.name} keeps its default; remove that, and the run will supply it"
            for name, each in declared.items()
            if name in ("t", "time", "cycle", "inputs", "rng") and each.default is not each.empty
        ]

    def _array_arguments(self, free: list[str], arrays: int, known: list[str]) -> list[str]:
        if len(free) <= arrays:
            return free
        names = [name for name in free if name not in _MEANINGS]
        if len(names) > arrays:
            unknown = names[arrays]
            raise ValueError(
                f"{self.name} asks for {unknown!r}, which is unknown; {suggest(unknown, known)}"
            )
        if len(names) < arrays:  # as in f(u, t), where u is the state
            names = [name for name in free if name == "u" or name not in _MEANINGS]
        return names if len(names) == arrays else free[:arrays]

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """A copy in which those of the parameters that `values` has are changed."""
        changed = copy(self)
        changed.parameters = {name: values.get(name, old) for name, old in self.parameters.items()}
        return changed

    def bound(
        self, instant: Instant | None, rng: np.random.Generator | None = None
    ) -> Callable[..., Any]:
        """A function of the arrays alone, and of keywords that override parameters."""
        named: dict[str, Any] = dict(self.parameters)
        for name, meaning in self._requested.items():
            named[name] = rng if meaning == "rng" else getattr(instant, meaning)
            if named[name] is None:
                raise ValueError(f"{self.name} asks for `{name}`, so give model.inputs")
        function = partial(self._function, **named) if named else self._function
        names = self._array_names
        if names is None:
            return function
        return lambda *arrays, **more: function(**dict(zip(names, arrays, strict=True)), **more)

    def over_states(
        self,
        outputs: tuple[int, ...],
        vectorised: bool,
        instant: Instant | None = None,
        rng: np.random.Generator | None = None,
    ) -> Callable[..., Array]:
        """Return a function from states (..., n) to results (..., *outputs).

        It calls the user's function for each state, or once on all rows if `vectorised`, and
        checks the shape. Its keywords give a parameter a value (...,) for each state.
        """
        function = self.bound(instant, rng)

        def call(argument: Array, **values: Any) -> Array:
            result = np.asarray(function(argument, **values), dtype=float)
            wanted = (*argument.shape[:-1], *outputs)
            if _squeezed_shape(result.shape) != _squeezed_shape(wanted):
                problem = f"{self.name} returned shape {result.shape}; it must return {wanted}"
                if values and vectorised:
                    problem += ". An estimated parameter is a column, like x[:, [0]]"
                raise ValueError(problem)
            return result.reshape(wanted)

        def on_states(states: Array, **each: Array) -> Array:
            rows = np.array(states, dtype=float).reshape(-1, states.shape[-1])  # a copy
            results = np.full((len(rows), *outputs), np.nan)
            finite = np.flatnonzero(np.isfinite(rows).all(axis=1))  # diverged runs stay diverged
            each = {name: values.ravel() for name, values in each.items()}
            if not vectorised:
                for row in finite:
                    values = {name: float(each[name][row]) for name in each} if each else each
                    results[row] = call(rows[row], **values)
            elif len(finite):
                results[finite] = call(rows[finite], **{k: each[k][finite, None] for k in each})
            return results.reshape(*states.shape[:-1], *outputs)

        return on_states


def arguments_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """By name, in their order."""
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled code need not show a signature
        return {}


def _squeezed_shape(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
