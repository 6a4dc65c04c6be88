"""Stone Soup's extended Kalman predictor and updater, with one second to a cycle."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.types.array import CovarianceMatrix, StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater


def _flat(state):
    return np.array(state.state_vector, dtype=float).ravel()


class _Dynamics(TransitionModel, GaussianModel):
    problem: object = Property(doc="The benchmark problem")
    noise: np.ndarray = Property(doc="Process noise of this cycle")

    @property
    def ndim_state(self):
        return self.problem.size

    def function(self, state, **kwargs):
        return StateVector(self.problem.step(_flat(state)))

    def jacobian(self, state, **kwargs):
        return self.problem.jacobian(_flat(state))

    def covar(self, **kwargs):
        return CovarianceMatrix(self.noise)


class _Sensor(MeasurementModel, GaussianModel):
    problem: object = Property(doc="The benchmark problem")

    @property
    def ndim_meas(self):
        return len(self.problem.R)

    def function(self, state, **kwargs):
        return StateVector(self.problem.observe(_flat(state)))

    def jacobian(self, state, **kwargs):
        return self.problem.observation_jacobian(_flat(state))

    def covar(self, **kwargs):
        return CovarianceMatrix(self.problem.R)


class StoneSoupEKF:
    def __init__(self, problem, rng):
        self.problem = problem
        self.state = GaussianState(
            problem.initial_mean.copy(), problem.initial_covariance.copy(), datetime(2000, 1, 1)
        )

    @property
    def mean(self):
        return _flat(self.state)

    @property
    def covariance(self):
        return np.asarray(self.state.covar)

    def predict(self):
        dynamics = _Dynamics(problem=self.problem, noise=self.problem.noise_along(self.mean))
        when = self.state.timestamp + timedelta(seconds=1)
        self.state = ExtendedKalmanPredictor(dynamics).predict(self.state, timestamp=when)

    def update(self, observation):
        n = self.problem.size
        sensor = _Sensor(ndim_state=n, mapping=range(n), problem=self.problem)
        detection = Detection(StateVector(observation), timestamp=self.state.timestamp)
        updater = ExtendedKalmanUpdater(sensor, force_symmetric_covariance=True)
        post = updater.update(SingleHypothesis(self.state, detection))
        # A plain state, so that the whole history is not kept alive.
        self.state = GaussianState(post.state_vector, post.covar, post.timestamp)
