"""The Kalman filter, and its extension to nonlinear models by linearisation."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from filterbench.filters.kalman.forms import (
    SMALL_STATE,
    MatrixForm,
    RootForm,
    initial_form,
    needs_root,
)
from filterbench.filters.numerics.small_kalman import analysis_root, forecast_root
from filterbench.filters.protocol import Filter
from filterbench.models.dynamics.linear import Linear
from filterbench.models.numerics.arrays import Array, apply_matrix, as_contiguous
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import Positive
from filterbench.models.transition import Transition
from filterbench.models.unsuitable import Unsuitable


class CovarianceFilter(Filter):
    """It carries a mean and a covariance, the latter in either `form`."""

    form: MatrixForm | RootForm
    accuracy = "exact"
    dense = True

    @property
    def covariance(self) -> Array:
        return np.broadcast_to(self.form.matrix, (*self.mean.shape, self.problem.size))

    @property
    def covariance_root(self) -> Array | None:
        root = self.form.root
        if root is None or root.ndim == 3:
            return root
        if len(self.mean) == 1:  # quicker than broadcasting
            return root[None]
        return np.broadcast_to(root, (len(self.mean), *root.shape))


@dataclass(eq=False)
class KF(CovarianceFilter):
    """The exact filter of a linear-Gaussian problem. All replicates share one covariance."""

    def __post_init__(self) -> None:
        problem = self.problem
        linear = all(sensor.operator.is_linear for sensor in problem.system.network.sensors)
        if not (linear and isinstance(problem.model, Linear)):
            raise Unsuitable("the Kalman filter needs a linear model and operator; use ekf or ukf")
        self.mean, self.form = problem.initial_mean, initial_form(problem, (), needs_root(problem))
        self._origin = np.zeros(problem.size)
        self._gain: Array | None = None
        self._is_small = problem.size <= SMALL_STATE
        self._units = np.eye(problem.size)
        self._dynamics = lru_cache(1)(self._find_dynamics)
        self._sensing = lru_cache(16)(self._find_sensing)

    @property
    def diagnostics(self) -> dict[str, Array]:
        if self._gain is None or self.problem.system.network.sensors[0].noise.size > 1:
            return {}
        return {"gain": np.broadcast_to(self._gain[:, 0], self.mean.shape)}

    def _find_dynamics(self, transition: Transition) -> tuple[Array, Array]:
        """Fᵀ and a root of Q."""
        assert isinstance(transition.model, Linear)
        transposed = transition.model.matrix(transition.steps).T
        return as_contiguous(transposed), as_contiguous(transition.cycle_noise.root)

    def _find_sensing(self, sensor: Sensor) -> tuple[Array, Array]:
        """Hᵀ and a root of R."""
        return as_contiguous(sensor.operator(self._units)), as_contiguous(sensor.noise.root)

    def predict(self) -> None:
        problem, form = self.problem, self.form
        self.mean = problem.step(self.mean)
        if isinstance(form, RootForm) and self._is_small:
            form.root = forecast_root(form.root, *self._dynamics(problem.transition))
        else:
            with problem.without_counting():
                form.forecast(problem, self._origin)
        # Cost is stated for one run, which would not share its covariance.
        problem.count_evaluations(len(self.mean) * problem.size)

    def update(self, observation: Array) -> None:
        form, sensor = self.form, self.problem.sensor
        if isinstance(form, RootForm) and self._is_small:
            self._gain, form.root = analysis_root(form.root, *self._sensing(sensor))
        else:
            self._gain = form.analyse(sensor, self._origin)
        self.mean = self.mean + apply_matrix(self._gain, self.innovation_of(observation))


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
