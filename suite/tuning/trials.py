"""What every search shares: a trial, the rule for the best one, and the test for an edge."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

Point = dict[str, Any]
"""A value for each key that is tuned."""


@dataclass(frozen=True)
class Trial:
    """The score of one point."""

    point: Point
    mean_loss: float = np.inf
    """The mean score, turned so that less is better."""
    median_loss: float = np.inf
    diverged: float = 0.0
    """The share of the runs that diverged."""
    error: str = ""
    """Why the filter failed or was skipped, if it was."""
    columns: Mapping[str, float] = field(default_factory=dict)
    """What the table of trials shows of it."""

    @property
    def has_score(self) -> bool:
        return not self.error and bool(np.isfinite(self.median_loss))

    @property
    def sort_key(self) -> tuple[float, ...]:
        """Less is better. The mean decides, so that a point that sometimes loses track loses."""
        numbers = (self.diverged, self.mean_loss, self.median_loss)
        return bool(self.error), *(np.inf if np.isnan(each) else each for each in numbers)


def best_trial(trials: Iterable[Trial]) -> Trial:
    """The trial with the fewest diverged runs, and then the least mean loss; the first of ties."""
    return min(trials, key=lambda trial: trial.sort_key)


def edges(best: Point, values: Mapping[str, Sequence[Any]]) -> dict[str, str]:
    """Find the keys whose best value is the least or the greatest that was allowed.

    Args:
        best: The best point.
        values: For each key, the values of its grid or the two ends of its range.

    Returns:
        "lower" or "upper" for each such key. Words and booleans have no edges.
    """
    sides = {}
    for key, allowed in values.items():
        is_numeric = all(isinstance(each, Real) and not isinstance(each, bool) for each in allowed)
        if not is_numeric or len(allowed) < 2:
            continue
        if best[key] == min(allowed):
            sides[key] = "lower"
        elif best[key] == max(allowed):
            sides[key] = "upper"
    return sides


def label_of(point: Point) -> str:
    return " ".join(f"{key}={value}" for key, value in point.items())
