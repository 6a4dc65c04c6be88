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
    """A function of some `arrays`, of any `parameters` that it names, and of the instant.

    An argument with a default keeps it, unless it is one of the parameters.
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
        places = self._places_of_arrays(free, arrays, [*_MEANINGS, *(parameters or {})])
        self._asks = {name: _MEANINGS[name] for name in free if name not in places}
        self._places = None if list(declared)[: len(places)] == places else places
        self.draws = "rng" in self._asks
        if self.draws and not may_draw:
            raise ValueError(
                f"{self.name} asks for rng, which only a model's `step` and a law's `sampler` get"
            )
        self.depends_on = frozenset(self._asks.values()) - {"rng"}
        self.notes = [
            f"`{name}` of {self.name} keeps its default; remove that, and the run will supply it"
            for name, each in declared.items()
            if name in ("t", "time", "cycle", "inputs", "rng") and each.default is not each.empty
        ]

    def _places_of_arrays(self, free: list[str], arrays: int, known: list[str]) -> list[str]:
        if len(free) <= arrays:
            return free
        places = [name for name in free if name not in _MEANINGS]
        if len(places) > arrays:
            unknown = places[arrays]
            raise ValueError(
                f"{self.name} asks for {unknown!r}, which is unknown; {suggest(unknown, known)}"
            )
        if len(places) < arrays:  # as in f(u, t), where u is the state
            places = [name for name in free if name == "u" or name not in _MEANINGS]
        return places if len(places) == arrays else free[:arrays]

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
        for name, meaning in self._asks.items():
            named[name] = rng if meaning == "rng" else getattr(instant, meaning)
            if named[name] is None:
                raise ValueError(f"{self.name} asks for `{name}`, so give model.inputs")
        function = partial(self._function, **named) if named else self._function
        if (places := self._places) is None:
            return function
        return lambda *arrays, **more: function(**dict(zip(places, arrays, strict=True)), **more)

    def over_states(
        self,
        outputs: tuple[int, ...],
        vectorised: bool,
        instant: Instant | None = None,
        rng: np.random.Generator | None = None,
    ) -> Callable[..., Array]:
        """Lifted from one state (or, if `vectorised`, from rows of states) to any leading axes.

        Keywords give a parameter a value of its own for each state.
        """
        function = self.bound(instant, rng)

        def checked(argument: Array, **values: Any) -> Array:
            result = np.asarray(function(argument, **values), dtype=float)
            wanted = (*argument.shape[:-1], *outputs)
            if _long_axes(result.shape) != _long_axes(wanted):
                hint = ". An estimated parameter is a column, like x[:, [0]]"
                raise ValueError(
                    f"{self.name} returned shape {result.shape}; it must return {wanted}"
                    + hint * bool(values and vectorised)
                )
            return result.reshape(wanted)

        def lifted(states: Array, **each: Array) -> Array:
            rows = np.array(states, dtype=float).reshape(-1, states.shape[-1])  # to overwrite
            results = np.full((len(rows), *outputs), np.nan)
            alive = np.flatnonzero(np.isfinite(rows).all(axis=1))  # diverged runs stay diverged
            each = {name: values.ravel() for name, values in each.items()}
            if not vectorised:
                for row in alive:
                    values = {name: float(each[name][row]) for name in each} if each else each
                    results[row] = checked(rows[row], **values)
            elif len(alive):
                results[alive] = checked(rows[alive], **{k: each[k][alive, None] for k in each})
            return results.reshape(*states.shape[:-1], *outputs)

        return lifted


def arguments_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """By name, in their order."""
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled code need not show a signature
        return {}


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
