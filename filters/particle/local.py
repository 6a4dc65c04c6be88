"""A local particle filter that resamples each variable by itself (Farchi and Bocquet 2018).

A particle filter needs a number of particles that grows exponentially with the number of
observations. Here each variable has its own weights, from the log-likelihoods of the nearby
observations times their tapers, so only those count. The price is that a new particle is glued
together from pieces of several old ones. Both ways to resample keep the seams small:

- "systematic" uses one random number for all variables, and a particle that survives keeps its
  slot. Similar weights then give similar choices, and equal ones give whole particles.
- "transport" is the optimal transport from the weighted values to equally weighted ones, which in
  one dimension is a sort. It draws nothing, and every particle keeps its rank in every variable.
  So it cannot learn a new dependence between the variables, however many particles there are.
  It also averages neighbouring values, which loses some variance, so it needs a `bandwidth`.

The estimate is the weighted mean, which is free of resampling noise. White jitter separates the
copies before the next forecast.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from filterbench.filters.numerics.ensembles import split, spread_of
from filterbench.filters.numerics.likelihoods import (
    global_weights,
    local_weights,
    require_independent_errors,
)
from filterbench.filters.numerics.localisation import neighbours
from filterbench.filters.protocol import Filter, Members
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import NonNegative, Positive


@dataclass(eq=False)
class LocalParticleFilter(Filter):
    """Equally weighted particles, which are resampled at every analysis.

    Args:
        members: N, the number of particles.
        halfwidth: That of the taper. Without it, all variables have the same weights.
        bandwidth: The jitter's standard deviation, over each variable's forecast spread.
        resampling: How the weighted values of a variable become equally weighted ones.
    """

    members: Members = 100
    halfwidth: Positive | None = None
    bandwidth: NonNegative = 0.0
    resampling: Literal["systematic", "transport"] = "systematic"

    accuracy = "monte-carlo"

    def __post_init__(self) -> None:
        if self.halfwidth is not None:
            self._positions = self.problem.positions
            require_independent_errors(self.problem.sensor, local=True)
        if self.problem.sensor.law.takes_variance:
            self.problem.require_invertible_noise()
        self._neighbours = lru_cache(maxsize=1 + 20_000 // self.problem.size)(self._find_neighbours)
        self._jitter: Array | None = None
        self.ensemble = self.problem.sample_initial(self.rng, self.members)
        self.mean = split(self.ensemble)[0]

    def _find_neighbours(self, sensor: Sensor) -> tuple[Array, Array, Array]:
        assert self.halfwidth is not None
        places, periods = self.problem.observation_positions, self.problem.periods
        return neighbours(self._positions, places, periods, self.halfwidth)

    def predict(self) -> None:
        if self._jitter is not None:
            draws = split(self.rng.standard_normal(self.ensemble.shape))[1]
            self.ensemble, self._jitter = self.ensemble + self._jitter[:, None] * draws, None
        forecast = self.problem.forecast(self.ensemble, self.rng)
        self.ensemble = self.problem.system.angles.gathered(forecast)
        self.mean = split(self.ensemble)[0]

    def update(self, observation: Array) -> None:
        if self.halfwidth is None:
            weights = global_weights(self.problem, observation, self.ensemble)
        else:
            lists = self._neighbours(self.problem.sensor)
            weights = local_weights(self.problem, observation, self.ensemble, *lists)
        centre, anomalies = split(self.ensemble)
        if self.bandwidth:
            self._jitter = self.bandwidth * spread_of(anomalies)
        self.mean = centre + np.vecdot(weights, anomalies.mT)
        weights = np.where(np.isnan(weights), 1 / self.members, weights)  # NaN makes no index
        if self.resampling == "transport":
            resampled = centre[..., None] + transported(as_contiguous(anomalies.mT), weights)
        else:
            chosen = ancestors_in_place(weights, self.rng.random((len(weights), 1, 1)))
            resampled = np.take_along_axis(self.ensemble.mT, chosen, axis=-1)
        self.ensemble = as_contiguous(np.where(np.isnan(self.mean)[:, None], np.nan, resampled.mT))


def ancestors_in_place(weights: Array, offsets: Array) -> Array:
    """Systematic resampling in which survivors stay, and further copies fill the free slots.

    Args:
        weights: (..., N).
        offsets: (..., 1), in [0, 1). The points of the comb are (offset + k)/N.

    Returns:
        (..., N), the particle that each slot copies.
    """
    members = weights.shape[-1]
    reached = np.ceil(members * weights.cumsum(axis=-1) - offsets).astype(int).clip(0, members)
    reached[..., -1] = members
    copies = np.diff(reached, prepend=0).ravel()
    chosen = np.tile(np.arange(members), len(copies) // members)
    # Each row has as many further copies as free slots, so all rows can be filled at once.
    chosen[copies == 0] = np.repeat(chosen, np.maximum(copies - 1, 0))
    return chosen.reshape(reached.shape)


def transported(values: Array, weights: Array) -> Array:
    """Move the value of rank k to the mean of the k-th N-th part of the weighted distribution.

    Args:
        values: (..., N).
        weights: (..., N), or a shape that broadcasts to it.
    """
    members = values.shape[-1]
    first = np.arange(0, values.size, members).reshape(*values.shape[:-1], 1)
    order = values.argsort(axis=-1) + first  # into the flat arrays
    ranked = values.take(order)
    masses = members * np.broadcast_to(weights, values.shape).take(order)
    reach, moments = masses.cumsum(axis=-1), (masses * ranked).cumsum(axis=-1)
    # The value that holds the end of part k comes after all those whose mass ends before it.
    parts = np.minimum(reach[..., :-1].astype(int), members - 1) + first
    holder = np.bincount(parts.ravel(), minlength=values.size).reshape(values.shape).cumsum(axis=-1)
    holder += first
    beyond = reach.take(holder) - np.arange(1, members + 1)
    integrals = moments.take(holder) - beyond * ranked.take(holder)
    moved = np.empty(values.size)
    moved[order] = np.diff(integrals, prepend=0)
    return moved.reshape(values.shape)
