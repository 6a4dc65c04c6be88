"""pykalman's filter_update does both stages at once, so each call here idles one of them."""

import numpy as np
from pykalman import KalmanFilter


class PyKalman:
    def __init__(self, problem, rng):
        self.problem = problem
        self.n = problem.size
        self.dynamics = KalmanFilter(
            transition_matrices=problem.F,
            transition_offsets=problem.step(np.zeros(self.n)),
            transition_covariance=problem.Q,
            n_dim_obs=1,
        )
        self.mean = problem.initial_mean
        self.covariance = problem.initial_covariance

    def predict(self):
        x, P = self.dynamics.filter_update(self.mean, self.covariance)
        self.mean, self.covariance = np.asarray(x), np.asarray(P)

    def update(self, observation):
        sensor = KalmanFilter(
            transition_matrices=np.eye(self.n),
            transition_covariance=np.zeros((self.n, self.n)),
            observation_matrices=self.problem.H,
            observation_covariance=self.problem.R,
        )
        x, P = sensor.filter_update(self.mean, self.covariance, observation)
        self.mean, self.covariance = np.asarray(x), np.asarray(P + P.T) / 2
