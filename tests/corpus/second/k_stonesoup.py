"""Stone Soup's Kalman predictor and updater, at one second a cycle."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.base import Property
from stonesoup.models.control.linear import LinearControlModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.updater.kalman import KalmanUpdater


class MatrixSensor(LinearGaussian):
    """LinearGaussian can only select variables; this one takes any matrix."""

    operator: np.ndarray = Property(default=None, doc="The observation matrix")

    @property
    def ndim_meas(self):
        return len(self.operator)

    def matrix(self, **kwargs):
        return self.operator


class StoneSoupKalman:
    def __init__(self, problem, rng):
        n = problem.size
        self.problem = problem
        motion = LinearGaussianTimeInvariantTransitionModel(
            transition_matrix=problem.F, covariance_matrix=problem.Q
        )
        control = LinearControlModel(np.eye(n), control_noise=np.zeros((n, n)))
        self.command = State(problem.step(np.zeros(n)))
        self.predictor = KalmanPredictor(motion, control_model=control)
        self.updater = KalmanUpdater(measurement_model=None, force_symmetric_covariance=True)
        self.state = GaussianState(
            problem.initial_mean.copy(), problem.initial_covariance.copy(), datetime(2000, 1, 1)
        )

    @property
    def mean(self):
        return np.asarray(self.state.state_vector).ravel()

    @property
    def covariance(self):
        return np.asarray(self.state.covar)

    def predict(self):
        when = self.state.timestamp + timedelta(seconds=1)
        self.state = self.predictor.predict(self.state, when, control_input=self.command)

    def update(self, observation):
        n = self.problem.size
        sensor = MatrixSensor(
            ndim_state=n, mapping=range(n), noise_covar=self.problem.R, operator=self.problem.H
        )
        detection = Detection(observation, self.state.timestamp, measurement_model=sensor)
        self.state = self.updater.update(SingleHypothesis(self.state, detection))
