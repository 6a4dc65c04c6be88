"""What a filter has to beat: climatology, optimal interpolation and 3D-Var.

Their statistics come from free runs of the model that share nothing with the truth.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from filterbench.filters.kalman.forms import kalman_analysis
from filterbench.filters.protocol import Filter
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import Positive


@dataclass(eq=False)
class FreeRun(Filter):
    """The model alone, from the initial mean."""

    accuracy = "approximate"

    def __post_init__(self) -> None:
        self.mean = self.problem.initial_mean

    def predict(self) -> None:
        self.mean = self.problem.step(self.mean)

    def update(self, observation: Array) -> None:
        pass


@dataclass(eq=False)
class Climatology(Filter):
    """Always the climate's mean, whatever is observed."""

    accuracy = "approximate"
    dense = True

    def __post_init__(self) -> None:
        self._climate = self.problem.system.climatology
        self._background = self._covariance = self._climate.covariance.matrix
        self.mean = self.problem.initial_mean

    @property
    def covariance(self) -> Array:
        return np.broadcast_to(self._covariance, (*self.mean.shape, self.problem.size))

    def predict(self) -> None:
        self.mean = np.broadcast_to(self._climate.mean, self.mean.shape)
        self._covariance = self._background

    def update(self, observation: Array) -> None:
        pass


@dataclass(eq=False)
class OptimalInterpolation(Climatology):
    """The best linear blend of the climate and the latest observation. It never runs the model."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._linear_analysis = lru_cache(maxsize=8)(self._analysis)

    def _analysis(self, sensor: Sensor) -> tuple[Array, Array]:
        return kalman_analysis(self._background, sensor, self.mean)

    def update(self, observation: Array) -> None:
        sensor = self.problem.sensor
        analysis = self._linear_analysis if sensor.operator.is_linear else self._analysis
        gain, self._covariance = analysis(sensor)
        self.mean = self.mean + apply_matrix(gain, self.innovation_of(observation))


@dataclass(eq=False)
class ThreeDVar(OptimalInterpolation):
    """A forecast, corrected with the static covariance B = `scale` × the climate's.

    A nonlinear operator is linearised at the forecast: one outer loop.
    """

    scale: Positive = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._background = self._covariance = self.scale * self._background

    def predict(self) -> None:
        self.mean = self.problem.step(self.mean)
        self._covariance = self._background
