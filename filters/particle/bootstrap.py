"""The bootstrap particle filter (Pham 1998, section 2), regularised if it has a bandwidth."""

from dataclasses import dataclass

import numpy as np

from filterbench.filters.noise_scale import NoiseScale
from filterbench.filters.numerics.ensembles import join
from filterbench.filters.numerics.resampling import weighted_mean
from filterbench.filters.particle.weighted import WeightedEnsemble
from filterbench.filters.protocol import Memory
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.laws import ErrorLaw
from filterbench.models.unsuitable import Unsuitable


@dataclass(eq=False)
class ParticleFilter(WeightedEnsemble):
    """Particles follow the model and are weighted by the likelihood, whatever its law."""

    adaptive: Memory | None = None

    def __post_init__(self) -> None:
        law = self.problem.sensor.law
        if law.takes_variance:
            self.problem.require_invertible_noise()
        if self.adaptive is not None and not isinstance(law, ErrorLaw):
            raise Unsuitable("`adaptive` scales additive errors, and this law has none")
        super().__post_init__()
        self._noise_scale = NoiseScale(self.problem, self.adaptive)

    def predict(self) -> None:
        self._resample()
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)  # (2.5)
        self._update_mean()

    def update(self, observation: Array) -> None:
        sensor = self.problem.sensor
        if not isinstance(sensor.law, ErrorLaw):
            self._reweight(-self.problem.log_likelihood(observation[:, None], self.ensemble))
            return
        errors = sensor.angles.wrapped(join(-observation, self.problem.observe(self.ensemble)))
        if self.adaptive is not None:
            known = np.where(np.isfinite(errors), errors, 0.0)
            errors /= np.sqrt(self._noise_scale.update(weighted_mean(known, self.weights)))
        self._reweight(sensor.law.misfit(errors, sensor.noise))  # (2.6)
