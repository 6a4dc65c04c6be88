"""What one task found. It is plain data, so that it can be stored as JSON."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.twin.series import SERIES_REPLICATES, Curve

Status = Literal["ok", "diverged", "failed", "skipped"]


@dataclass
class Outcome:
    """The scores of one entry or diagnostic on one block of replicates."""

    rows: list[dict[str, Any]]
    """For each replicate: its number, `status`, `note` and metrics."""
    curves: list[dict[str, Any]] = field(default_factory=list)
    reused: bool = False
    """Whether it was read from an earlier run's store."""
    timed_out: bool = False
    over_budget: bool = False
    """Whether it was skipped because it ran the model more often than `run.budget` allows."""

    @classmethod
    def of(
        cls, replicates: range, metrics: dict[str, Array], curves: dict[str, Curve]
    ) -> "Outcome":
        """Make the outcome of a task that has scores.

        Args:
            replicates: The numbers of the block's replicates.
            metrics: By name, the values (replicates,).
            curves: By name, the series for figures. Only a run's first replicates are kept.
        """
        columns = {name: np.asarray(values).tolist() for name, values in metrics.items()}
        rows = [
            {name: values[row] for name, values in columns.items()}
            | {"replicate": replicate, "status": "ok", "note": ""}
            for row, replicate in enumerate(replicates)
        ]
        curve_rows = max(SERIES_REPLICATES - replicates.start, 0)
        return cls(
            rows,
            [
                {"name": name, "summary": curve.summary, "x": curve.x.tolist()}
                | {"y": None if curve.y is None else curve.y.tolist()}
                | {"values": curve.values[:curve_rows].tolist()}
                for name, curve in sorted(curves.items())
                if curve_rows
            ],
        )

    @classmethod
    def without_scores(cls, replicates: range, status: Status, note: str) -> "Outcome":
        """Make the outcome of a task that failed or was skipped, with the reason as its `note`."""
        return cls([{"replicate": i, "status": status, "note": note} for i in replicates])

    @property
    def failed(self) -> bool:
        return any(row["status"] == "failed" for row in self.rows)
