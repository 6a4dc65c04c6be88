"""The record that declares a metric, and the one rule for a run that diverged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from filterbench.models.numerics.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

When = Literal["errors", "cycle", "sample", "end", "throughout", "run"]
Better = Literal["lower", "higher"] | None


@dataclass(frozen=True)
class Metric:
    """One number for each run of an entry.

    `when` says what `compute` is given. It returns a value for each replicate, or None if the
    filter does not show what it needs.

    - "errors": the `Errors` of a stretch of cycles, for values (cycles, replicates);
    - "cycle", "sample", "end": a `Snapshot`, in every scored cycle, in some, or in the last;
    - "throughout": the run's length, for an object that sees every `Snapshot` and has a `result`;
    - "run": the run's `RunTotals`.

    Values from several cycles are averaged, and then go through `finish`.
    """

    name: str
    label: str
    when: When = "end"
    compute: Callable[[Any], Any] = lambda _: None
    better: Better = None
    diverged: float | None = np.nan
    """What a diverged run scores: NaN if it has no value, and None if what was measured holds."""
    summary: Literal["median", "mean", "share"] = "median"
    """Of the replicates."""
    finish: Callable[[Array], Array] = np.asarray
    after: Literal["predict", "update"] = "update"
    optional: bool = False
    """Whether a file must ask for it, under `metrics.add`."""
    ideal: float | None = None
    """The best value, for a metric that can be too high as well as too low."""
    relative: bool = False
    """Whether its average over some cycles is divided by the truth's RMS over those cycles."""
    logarithmic: bool = False
    """If so, the units set its zero and its sign, and only differences of it mean anything."""

    def values(self, runs: "pd.DataFrame") -> Array:
        """Each replicate's score, from an entry's rows. NaN stands for one that it lacks."""
        from pandas.api.types import infer_dtype  # workers never get here, and need no pandas

        column = runs.get(self.name)
        if column is None or infer_dtype(column) == "string":
            values = np.full(len(runs), np.nan)
        else:
            values = column.to_numpy(dtype=float, na_value=np.nan)
        diverged = runs["diverged"].to_numpy(dtype=bool)
        unreported = np.isnan(values[~diverged]).all() and not diverged.all()
        if self.diverged is None or unreported:
            return values
        return np.where(diverged, self.diverged, values)

    @property
    def transforms_mean(self) -> bool:
        """Whether it is a function of a mean over the cycles, and not that mean itself."""
        return self.finish is not np.asarray

    @property
    def curve_summary(self) -> Literal["median", "mean"]:
        running = self.transforms_mean and self.when in ("errors", "cycle")
        return "mean" if running or self.summary == "mean" else "median"

    @property
    def has_worst_value(self) -> bool:
        """If not, a diverged run has no place in the order, and it can support no claim."""
        return self.diverged is not None and self.better is not None


def error(name: str, label: str, when: When, compute: Callable[[Any], Any], **more: Any) -> Metric:
    """A metric of which less is better, and which is infinite for a diverged run."""
    return Metric(name, label, when, compute, "lower", np.inf, **more)


@dataclass(frozen=True)
class Histogram:
    """A series for figures: how the values (replicates, k) at sampled cycles fall into bins."""

    name: str
    label: str
    compute: Callable[[Any], Array | None]
    edges: tuple[float, ...]
    axis: str
    guide: tuple[Literal["x", "y"], float, str]
    """A line to draw: the axis, the value on it, and a label."""
    after: Literal["predict", "update"] = "update"
