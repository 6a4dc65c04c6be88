"""The Kalman filter, and its extension to nonlinear models by linearisation."""

from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from filterbench.filters.gate import GatedFilter
from filterbench.filters.kalman.forms import (
    SMALL_STATE,
    MatrixForm,
    RootForm,
    has_linear_sensors,
    initial_form,
    needs_root,
)
from filterbench.filters.numerics.small_kalman import analysis_root, forecast_root
from filterbench.filters.protocol import Count
from filterbench.models.dynamics.linear import Linear
from filterbench.models.numerics.arrays import Array, apply_matrix, as_contiguous
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import Positive
from filterbench.models.transition import Transition
from filterbench.models.unsuitable import Unsuitable

NOTHING_TO_ITERATE = {"iterations": "the observation operator is linear"}


class CovarianceFilter(GatedFilter):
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

    def _restore_rejected(self, mean: Array, form: MatrixForm | RootForm) -> None:
        """Put the rejected replicates back to the forecast, which is given."""
        if self.gate is None:
            return
        self.mean = self._unless_rejected(self.mean, mean)
        if isinstance(self.form, RootForm):
            assert form.root is not None
            # An analysis root has further rows, which a forecast root makes up with zeros.
            padded = np.zeros_like(self.form.root)
            padded[:, : form.root.shape[1]] = form.root
            self.form.root = self._unless_rejected(self.form.root, padded)
        else:
            self.form.matrix = self._unless_rejected(self.form.matrix, form.matrix)


@dataclass(eq=False)
class KF(CovarianceFilter):
    """The exact filter of a linear-Gaussian problem.

    All replicates share one covariance, unless a `gate` lets them skip different updates.
    """

    def __post_init__(self) -> None:
        problem = self.problem
        if not (has_linear_sensors(problem) and isinstance(problem.model, Linear)):
            raise Unsuitable("the Kalman filter needs a linear model and operator; use ekf or ukf")
        self.mean = problem.initial_mean
        block = () if self.gate is None else self.mean.shape[:1]
        self.form = initial_form(problem, block, needs_root(problem))
        self._origin = np.zeros((*block, problem.size))
        self._gate_diagnostics: dict[str, Array] = {}
        self._start_gate()
        self._gain: Array | None = None
        self._is_small = problem.size <= SMALL_STATE and not block  # the kernels take one root
        self._units = np.eye(problem.size)
        self._dynamics = lru_cache(1)(self._find_dynamics)
        self._sensing = lru_cache(16)(self._find_sensing)

    @property
    def diagnostics(self) -> dict[str, Array]:  # type: ignore[override]
        if self._gain is None or self.problem.system.network.sensors[0].noise.size > 1:
            return self._gate_diagnostics
        gain = np.broadcast_to(self._gain[..., 0], self.mean.shape)
        return {"gain": gain} | self._gate_diagnostics

    def _report_rejections(self, share: Array) -> None:
        self._gate_diagnostics = {"rejected_share": share}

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
        innovation = self.innovation_of(observation)
        if self.gate is None:
            self._analyse(innovation)
            return
        forecast = self.mean, copy(self.form)
        distances = self.form.distance(self.problem.sensor, self._origin, innovation)
        self._apply_gate(distances, innovation.shape[-1])
        self._analyse(innovation)
        self._restore_rejected(*forecast)

    def _analyse(self, innovation: Array) -> None:
        form, sensor = self.form, self.problem.sensor
        if isinstance(form, RootForm) and self._is_small:
            self._gain, form.root = analysis_root(form.root, *self._sensing(sensor))
        else:
            self._gain = form.analyse(sensor, self._origin)
        self.mean = self.mean + apply_matrix(self._gain, innovation)


@dataclass(eq=False)
class EKF(CovarianceFilter):
    """The extended Kalman filter. As for ensembles, inflation multiplies standard deviations.

    With more than one of `iterations` it is the iterated EKF: each further pass updates the same
    forecast, with the operator linearised at the latest analysis. These are undamped Gauss-Newton
    steps towards the posterior's mode.
    """

    inflation: Positive = 1.0
    prior_inflation: Positive = 1.0
    iterations: Count = field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        self.mean = self.problem.initial_mean
        self.form = initial_form(self.problem, self.mean.shape[:1], needs_root(self.problem))
        self._start_gate()

    def idle_parameters(self) -> dict[str, str]:
        return NOTHING_TO_ITERATE if has_linear_sensors(self.problem) else {}

    def predict(self) -> None:
        self.mean = self.form.forecast(self.problem, self.mean)

    def update(self, observation: Array) -> None:
        sensor, mean, forecast = self.problem.sensor, self.mean, self.form
        innovation = self.innovation_of(observation)
        for done in range(1 if sensor.operator.is_linear else self.iterations):
            self.form = copy(forecast)
            self.form.inflate(self.prior_inflation)
            if done:
                slope = self.problem.observation_jacobian(self.mean)
                innovation = self.innovation_of(observation) + apply_matrix(slope, self.mean - mean)
            elif self.gate is not None:
                self._apply_gate(self.form.distance(sensor, mean, innovation), innovation.shape[-1])
            self.mean = mean + apply_matrix(self.form.analyse(sensor, self.mean), innovation)
        self.form.inflate(self.inflation)
        self._restore_rejected(mean, forecast)
