"""The times of a table's rows: in what order they run, and how they are spaced."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from filterbench.models.numerics.arrays import Array
from filterbench.spec.schema.data import SECONDS

JITTER = 0.15  # of the usual step, by which an even one may differ


@dataclass(frozen=True)
class Times:
    """A column of times, in the file's order."""

    labels: "pd.Index"
    elapsed: Array | None = None
    """Each time as a number, or None for mere labels. Dates and stamps count from the first."""
    dates: pd.DatetimeIndex | None = None
    """Times of day alone are put on one arbitrary day."""
    seconds_each: float | None = None
    """The unit of `elapsed`, if it is known."""
    has_zone: bool = False
    months: int = 0
    """The step, if that is a whole number of months."""
    rounding: float = 0.0
    """The last decimal place of `elapsed`, or NaN if that tells only the rows' order."""
    stated_newest_first: bool | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def are_dates(self) -> bool:
        return self.dates is not None

    @property
    def are_known(self) -> bool:
        """Whether they tell how far apart the rows are, and not just their names or order."""
        return self.elapsed is not None and not np.isnan(self.rounding)

    def label(self, row: int) -> str:
        return str(self.labels[row]).removesuffix(" 00:00:00")

    @cached_property
    def newest_first(self) -> bool:
        if self.stated_newest_first is not None:
            return self.stated_newest_first
        steps = np.diff([] if self.elapsed is None else self.elapsed)
        return bool((steps < 0).sum() > (steps > 0).sum())

    @cached_property
    def steps(self) -> Array:
        """Forwards in time, but in the file's order."""
        steps = np.diff([] if self.elapsed is None else self.elapsed)
        return -steps if self.newest_first else steps

    @property
    def usual_step(self) -> float:
        """The median of those that take any time."""
        steps = np.sort(self.steps[self.steps != 0])
        return float(steps[(len(steps) - 1) // 2]) if len(steps) else 0.0

    @property
    def are_even(self) -> bool:
        known = self.are_known and len(self.steps) > 0
        return bool(self.months) or (known and not uneven_steps(self).any())

    def oldest_first(self) -> "Times":
        if not self.newest_first:
            return self
        return replace(
            self,
            labels=self.labels[::-1],
            elapsed=None if self.elapsed is None else self.elapsed[::-1],
            dates=None if self.dates is None else self.dates[::-1],
            stated_newest_first=False,
        )


def uneven_steps(times: Times) -> Array:
    """Mark each step that differs from the usual one by more than jitter and rounding."""
    usual = times.usual_step
    slack = JITTER * usual
    if usual % 1 > 0 and times.rounding < usual / 3:
        slack += times.rounding
    return (np.abs(times.steps - usual) > slack) | (times.steps <= 0)


def step_text(times: Times, step: float) -> str:
    """A step of `times.elapsed`, with a unit if that is known."""
    if times.seconds_each is None:
        return f"{step:.6g}"
    seconds = step * times.seconds_each
    unit = next((unit for unit in ("d", "h", "min") if seconds >= SECONDS[unit]), "s")
    return f"{seconds / SECONDS[unit]:.6g} {unit}"
