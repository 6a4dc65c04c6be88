"""The Kalman filter, and its extension to nonlinear models by linearisation."""

from dataclasses import dataclass

import numpy as np

from filterbench.filters.numerics.decompositions import symmetrised, whitener
from filterbench.filters.protocol import Filter
from filterbench.models.dynamics.linear import Linear
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.observations import Sensor
from filterbench.models.parameters import Positive
from filterbench.models.unsuitable import Unsuitable


def kalman_analysis(covariance: Array, sensor: Sensor, state: Array) -> tuple[Array, Array]:
    """The gain K (..., n, p) and the analysis covariance, with H the operator's slope at `state`.

    Joseph's form, (I − KH)P(I − KH)ᵀ + KRKᵀ, stays semi-definite under rounding. With
    B = (I − KH)P it is B − (BHᵀ − KR)Kᵀ, which needs no product of two n × n matrices.
    """
    operator, noise = sensor.operator, sensor.noise.matrix
    if not operator.is_linear:
        units = np.broadcast_to(np.eye(state.shape[-1]), (*state.shape, state.shape[-1]))
        slope = operator.tangent(state, units)

    def times_h(rows: Array) -> Array:
        return operator(rows) if operator.is_linear else rows @ slope

    cross = times_h(covariance)  # PHᵀ
    inverse_root = whitener(times_h(cross.mT) + noise)
    gain = cross @ (inverse_root.mT @ inverse_root)
    analysis = covariance - gain @ cross.mT
    analysis -= (times_h(analysis) - gain @ noise) @ gain.mT
    return gain, symmetrised(analysis)


@dataclass(eq=False)
class KF(Filter):
    """The exact filter of a linear-Gaussian problem. All replicates share one covariance."""

    accuracy = "exact"
    dense = True

    def __post_init__(self) -> None:
        linear = all(sensor.operator.is_linear for sensor in self.problem.system.network.sensors)
        if not (linear and isinstance(self.problem.model, Linear)):
            raise Unsuitable("the Kalman filter needs a linear model and operator; use ekf or ukf")
        self.mean = self.problem.initial_mean
        self._covariance = self.problem.initial_covariance
        self.diagnostics: dict[str, Array] = {}

    @property
    def covariance(self) -> Array:
        return np.broadcast_to(self._covariance, (len(self.mean), *self._covariance.shape))

    def predict(self) -> None:
        self.mean = self.problem.step(self.mean)
        counted = self.problem.evaluations
        _, self._covariance = self.problem.propagate(np.zeros(self.problem.size), self._covariance)
        # Cost is stated for one run, which would not share its covariance.
        self.problem.evaluations = counted + self.mean.size

    def update(self, observation: Array) -> None:
        gain, self._covariance = kalman_analysis(self._covariance, self.problem.sensor, self.mean)
        self.mean = self.mean + apply_matrix(gain, observation - self.problem.observe(self.mean))
        if self.problem.system.network.sensors[0].noise.size == 1:
            self.diagnostics["gain"] = np.broadcast_to(gain[:, 0], self.mean.shape)


@dataclass(eq=False)
class EKF(Filter):
    """The extended Kalman filter. As for ensembles, inflation multiplies standard deviations."""

    inflation: Positive = 1.0
    prior_inflation: Positive = 1.0

    accuracy = "exact"
    dense = True

    def __post_init__(self) -> None:
        self.mean = self.problem.initial_mean
        self.covariance = np.tile(self.problem.initial_covariance, (len(self.mean), 1, 1))

    def predict(self) -> None:
        self.mean, self.covariance = self.problem.propagate(self.mean, self.covariance)

    def update(self, observation: Array) -> None:
        problem = self.problem
        if self.prior_inflation != 1:
            self.covariance = self.prior_inflation**2 * self.covariance
        gain, analysis = kalman_analysis(self.covariance, problem.sensor, self.mean)
        self.mean = self.mean + apply_matrix(gain, observation - problem.observe(self.mean))
        self.covariance = analysis if self.inflation == 1 else self.inflation**2 * analysis
