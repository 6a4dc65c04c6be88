"""Square-root filters that take one observation at a time.

For a scalar observation, the EnSRF of Whitaker and Hamill (2002) and the EAKF of Anderson (2003)
are the same update: shrink the observed anomalies to the posterior spread, and regress that
change on every variable. Correlated errors are whitened first. The observed anomalies are updated
as further variables, so the operator is applied once.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from filterbench.filters.ensemble.base import WhiteningFilter
from filterbench.filters.numerics.localisation import neighbours
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import reducing_kernel
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import Positive


@dataclass(eq=False)
class SerialFilter(WhiteningFilter):
    """With a `halfwidth`, each regression is multiplied by the taper."""

    halfwidth: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.halfwidth is not None:
            self._positions = self.problem.positions
        self._neighbours = lru_cache(maxsize=1 + 20_000 // self.problem.size)(self._find_neighbours)

    def _find_neighbours(self, sensor: Sensor) -> tuple[Array, Array, Array, Array]:
        """Where each observation's list of variables starts and ends; the lists; their tapers."""
        quantities = sensor.noise.size
        if self.halfwidth is None:
            total = self.problem.size + quantities
            starts, ends = np.zeros(quantities, int), np.full(quantities, total)
            return starts, ends, np.arange(total), np.ones(total)
        places, periods = self.problem.observation_positions, self.problem.periods
        everything = np.concatenate([self._positions, places])
        starts, nearby, tapers = neighbours(places, everything, periods, self.halfwidth)
        return starts[:-1], starts[1:], nearby, tapers

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        size = self.problem.size
        observed, innovation = self.white_departures(observation)
        joint = as_contiguous(np.concatenate([self.anomalies, observed], axis=-1).mT)
        shift = _assimilate(
            joint, as_contiguous(innovation), *self._neighbours(self.problem.sensor)
        )
        return self.mean + shift[:, :size], as_contiguous(joint[:, :size].mT)


@reducing_kernel
def _assimilate(
    joint: Array, innovation: Array, starts: Array, ends: Array, nearby: Array, tapers: Array
) -> Array:
    """Update the anomalies (replicates, n + p, N) in place, and return the shift of their mean."""
    replicates, total, members = joint.shape
    size = total - innovation.shape[1]
    shift, observed = np.zeros((replicates, total)), np.empty(members)
    for r in range(replicates):
        for k in range(innovation.shape[1]):
            variance = 1.0  # of the innovation, in units of the observation error
            for i in range(members):
                observed[i] = joint[r, size + k, i]
                variance += observed[i] ** 2
            weight = (innovation[r, k] - shift[r, size + k]) / variance
            shrink = 1 / (variance + np.sqrt(variance))
            for place in range(starts[k], ends[k]):
                j = np.uint64(nearby[place])
                if size <= j <= size + k:
                    continue  # an observation that is already used
                covariance = 0.0
                for i in range(members):
                    covariance += joint[r, j, i] * observed[i]
                covariance *= tapers[place]
                shift[r, j] += covariance * weight
                for i in range(members):
                    joint[r, j, i] -= shrink * covariance * observed[i]
    return shift
