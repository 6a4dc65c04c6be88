"""The Kalman filter, and its extension to nonlinear models by linearisation."""

from dataclasses import dataclass

import numpy as np

from filterbench.filters.kalman.forms import Rooted, Whole, initial_form, needs_root
from filterbench.filters.protocol import Filter
from filterbench.models.dynamics.linear import Linear
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.parameters import Positive
from filterbench.models.unsuitable import Unsuitable


class CovarianceFilter(Filter):
    """It carries a mean and a covariance, the latter in either `form`."""

    form: Whole | Rooted
    accuracy = "exact"
    dense = True

    @property
    def covariance(self) -> Array:
        return np.broadcast_to(self.form.matrix, (*self.mean.shape, self.problem.size))

    @property
    def covariance_root(self) -> Array | None:
        root = self.form.root
        return None if root is None else np.broadcast_to(root, (len(self.mean), *root.shape[-2:]))


@dataclass(eq=False)
class KF(CovarianceFilter):
    """The exact filter of a linear-Gaussian problem. All replicates share one covariance."""

    def __post_init__(self) -> None:
        problem = self.problem
        linear = all(sensor.operator.is_linear for sensor in problem.system.network.sensors)
        if not (linear and isinstance(problem.model, Linear)):
            raise Unsuitable("the Kalman filter needs a linear model and operator; use ekf or ukf")
        self.mean, self.form = problem.initial_mean, initial_form(problem, (), needs_root(problem))
        self._anywhere = np.zeros(problem.size)
        self.diagnostics: dict[str, Array] = {}

    def predict(self) -> None:
        self.mean = self.problem.step(self.mean)
        counted = self.problem.evaluations
        self.form.forecast(self.problem, self._anywhere)
        # Cost is stated for one run, which would not share its covariance.
        self.problem.evaluations = counted + self.mean.size

    def update(self, observation: Array) -> None:
        gain = self.form.analyse(self.problem.sensor, self._anywhere)
        self.mean = self.mean + apply_matrix(gain, self.innovation_of(observation))
        if self.problem.system.network.sensors[0].noise.size == 1:
            self.diagnostics["gain"] = np.broadcast_to(gain[:, 0], self.mean.shape)


@dataclass(eq=False)
class EKF(CovarianceFilter):
    """The extended Kalman filter. As for ensembles, inflation multiplies standard deviations."""

    inflation: Positive = 1.0
    prior_inflation: Positive = 1.0

    def __post_init__(self) -> None:
        self.mean = self.problem.initial_mean
        self.form = initial_form(self.problem, self.mean.shape[:1], needs_root(self.problem))

    def predict(self) -> None:
        self.mean = self.form.forecast(self.problem, self.mean)

    def update(self, observation: Array) -> None:
        self.form.inflate(self.prior_inflation)
        gain = self.form.analyse(self.problem.sensor, self.mean)
        self.mean = self.mean + apply_matrix(gain, self.innovation_of(observation))
        self.form.inflate(self.inflation)
