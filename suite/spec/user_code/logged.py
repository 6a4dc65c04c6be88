"""An ordinary filter made of the estimates that a device wrote to its log."""

from typing import Any, NamedTuple

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem

LOG = "log"
ONLY_FOR_ASSIMILATE = (
    '"log" stands for columns of a recorded table, so it cannot be run, checked or tuned; give it '
    "as an entry with a `mean` key to `filterbench assimilate`, and leave it out here"
)


class LoggedEstimates(NamedTuple):
    """The forecasts or the analyses of a log. A cycle that the log leaves empty is NaN."""

    means: Array
    """(cycles, n)"""
    spreads: Array | None = None
    """Variances (cycles, n), or covariances (cycles, n, n)."""

    @property
    def lacks_correlations(self) -> bool:
        return self.spreads is not None and self.spreads.ndim == 2 and self.means.shape[1] > 1

    def covariance(self, row: int) -> Array | None:
        if self.spreads is None or np.isnan(spread := self.spreads[row]).any():
            return None
        return np.diag(spread) if spread.ndim == 1 else spread


class LoggedFilter:
    """Shows a log's estimates one cycle at a time.

    A NaN would count as divergence, so where the log is empty the last mean stays, and whatever
    scores this filter must leave those cycles out.
    """

    def __init__(
        self,
        problem: Problem,
        rng: Any,
        analyses: LoggedEstimates,
        forecasts: LoggedEstimates | None = None,
    ) -> None:
        self._problem, self._analyses, self._forecasts = problem, analyses, forecasts
        self.mean = problem.initial_mean
        self.covariance: Array | None = None

    def predict(self) -> None:
        is_observed = self._problem.sensor.noise.size > 0  # if not, no `update` will follow
        self._show(self._forecasts if self._forecasts and is_observed else self._analyses)

    def update(self, observation: Array) -> None:
        self._show(self._analyses)

    def _show(self, estimates: LoggedEstimates) -> None:
        row = self._problem.cycle - 1
        self.covariance = estimates.covariance(row)
        if not np.isnan(estimates.means[row]).any():
            self.mean = estimates.means[row]
