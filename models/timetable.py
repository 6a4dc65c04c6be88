"""Time: when each cycle takes place, what its inputs are, and what changes with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import Declared

_Value = TypeVar("_Value", covariant=True)


class Instant(NamedTuple):
    """What a model, an operator or a covariance may depend on, apart from the state."""

    cycle: int
    """From 1. The cycles of a spin-up end with 0."""
    time: float
    """At the start of a step or a cycle; for an observation, its own."""
    dt: float
    """The length of that step or cycle."""
    inputs: Array | None = None
    """u, which is held over the cycle."""

    def after(self, steps: float) -> "Instant":
        """So many times `dt` later, in the same cycle."""
        return self._replace(time=self.time + steps * self.dt)


@dataclass(frozen=True, eq=False)
class Changing(Generic[_Value]):
    """A value that may differ from cycle to cycle.

    Args:
        at: Gives the value at an `Instant`.
        depends_on: The fields of the instant that `at` reads. It is empty for a constant.
        remarks: Notes for the user on how the function is called.
    """

    at: Callable[[Instant], _Value]
    depends_on: frozenset[str]
    remarks: Sequence[str] = ()

    def __call__(self, instant: Instant) -> _Value:
        return self.at(instant)


@dataclass(frozen=True, eq=False)
class Timetable:
    """Cycles from `start_time` on, of one `length` or with `lengths` of their own."""

    length: float
    inputs: Changing[Array] | None = None
    lengths: Array | None = None
    start_time: float = 0.0

    @cached_property
    def _starts(self) -> Array:
        assert self.lengths is not None
        return np.append(0.0, np.cumsum(self.lengths))

    def start(self, cycle: int) -> Instant:
        """The cycle's beginning, with its whole length as `dt`."""
        instant = Instant(cycle, self.start_time + (cycle - 1) * self.length, self.length)
        if self.lengths is not None and cycle >= 1:
            known = min(cycle - 1, len(self.lengths))  # a free run may go on beyond them
            length = self.lengths[known] if known < len(self.lengths) else self.length
            time = self.start_time + self._starts[known] + (cycle - 1 - known) * self.length
            instant = Instant(cycle, float(time), float(length))
        return instant._replace(inputs=self.inputs.at(instant)) if self.inputs else instant


class Timed(Declared):
    """A model, an operator or a law. One that changes names what it reads of `self.instant`."""

    depends_on: frozenset[str] = frozenset()
    """Any of "cycle", "time", "dt" and "inputs"."""
    remarks: Sequence[str] = ()
    """What a user should know of how it was set up."""

    @cached_property
    def instant(self) -> Instant:
        """Outside a run, it is the start of the first cycle."""
        if not self.depends_on:
            raise ValueError('it reads `instant`, so set depends_on, as in depends_on = {"time"}')
        return Instant(1, 0.0, getattr(self, "dt", 1.0))

    @property
    def _instant_if_needed(self) -> Instant | None:
        return self.instant if self.depends_on else None

    def at_instant(self, instant: Instant) -> Self:
        """A copy whose `instant` is the given one."""
        return self._copy_with(instant=instant)

    def _copy_with(self, **changes: object) -> Self:
        """A shallow copy with some attributes changed. `copy.copy` is too slow for every cycle."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **changes)
        return changed
