"""Ensemble filters that apply the Kalman gain itself: the stochastic EnKF and the DEnKF."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np

from filterbench.filters.ensemble.base import EnsembleFilter
from filterbench.filters.noise_scale import NoiseScale
from filterbench.filters.numerics.ensembles import gain_by_observations, gain_times, join, split
from filterbench.filters.numerics.tapered_gain import TaperedGain
from filterbench.filters.protocol import Forgetting, Memory
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import Positive


@dataclass(eq=False)
class GainFilter(EnsembleFilter):
    """With a `halfwidth`, both covariances in the gain are multiplied by the taper."""

    halfwidth: Positive | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.halfwidth is not None:
            self.problem.require_invertible_noise()
            self._tapered = lru_cache(1 + 20_000 // self.problem.size)(self._find_tapered)
            self._tapered(self.problem.sensor)  # declines a problem without a grid

    def _find_tapered(self, sensor: Sensor) -> TaperedGain:
        assert self.halfwidth is not None
        return TaperedGain(self.problem, self.halfwidth)

    def increments(self, innovations: Array, observed: Array, weight: Array | float) -> Array:
        """K·d for each of the innovations, as `gain_times` describes it."""
        sensor = self.problem.sensor
        if self.halfwidth is None:
            return gain_times(innovations, self.anomalies, observed, weight, sensor.noise)
        return self._tapered(sensor).times(innovations, self.anomalies, observed, weight)


@dataclass(eq=False)
class EnKF(GainFilter):
    """Each member assimilates the observation plus its own draw of the error (Burgers et al. 1998).

    centred: remove the draws' mean, and rescale them by √(N/(N − 1)).
    sampled_noise: the gain takes the draws' own covariance for R (Tran et al., table 1).
    ddof: covariances are divided by N − ddof.
    forgetting: the gain takes ρR for R; the draws keep R (Pham 1998, section 3.4).
    adaptive: the memory λ of the adaptive error scale.
    """

    centred: bool = True
    sampled_noise: bool = False
    ddof: Literal[0, 1] = 1
    forgetting: Forgetting = 1.0
    adaptive: Memory | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._noise_scale = NoiseScale(self.problem, self.adaptive)
        needed = self.problem.system.network.most_quantities + 1
        if self.sampled_noise and self.members < needed:
            raise ValueError(f"members must be at least {needed} for a sampled R of full rank")
        if self.sampled_noise and self.halfwidth:
            raise ValueError("a sampled R is not localised; drop sampled_noise or halfwidth")

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        noise, members = self.problem.observation_noise, self.members
        observed, innovation = self.departures(observation)
        scale = self._noise_scale.update(innovation)
        draws = noise.sample(self.rng, (len(self.rng), members))
        spread = np.sqrt(scale)
        if self.centred:
            draws, spread = split(draws)[1], spread * np.sqrt(members / (members - 1))
        innovations = join(innovation, spread * draws - observed)
        weight = 1 / ((members - self.ddof) * self.forgetting * scale)
        if self.sampled_noise:
            degrees_of_freedom = members - 1 if self.centred else members
            sampled = draws.mT @ draws / degrees_of_freedom
            increments = gain_by_observations(
                innovations, self.anomalies, observed, weight, sampled
            )
        else:
            increments = self.increments(innovations, observed, weight)
        shift, anomalies = split(self.anomalies + increments)
        return self.mean + shift, anomalies


@dataclass(eq=False)
class DEnKF(GainFilter):
    """The mean gets the Kalman gain, and the anomalies half of it (Sakov and Oke 2008).

    That overstates the analysis covariance by KHPHᵀKᵀ/4.
    """

    accuracy = "approximate"

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        observed, innovation = self.departures(observation)
        innovations = np.concatenate([innovation[:, None], observed], axis=1)
        increments = self.increments(innovations, observed, 1 / (self.members - 1))
        return self.mean + increments[:, 0], self.anomalies - increments[:, 1:] / 2
