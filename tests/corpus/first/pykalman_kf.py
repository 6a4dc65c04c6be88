import numpy as np
from pykalman import KalmanFilter


class PyKalmanOnline:
    """pykalman's filter_update does a whole cycle, so each half here disables the other."""

    def __init__(self, problem, rng):
        self.problem = problem
        self.n = problem.size
        self.kf = KalmanFilter(
            transition_matrices=problem.F,
            transition_offsets=problem.step(np.zeros(self.n)),
            transition_covariance=problem.Q,
            n_dim_obs=1,
        )
        self.mean = problem.initial_mean
        self.covariance = problem.initial_covariance

    def predict(self):
        self.mean, self.covariance = self.kf.filter_update(self.mean, self.covariance)

    def update(self, observation):
        mean, cov = self.kf.filter_update(
            self.mean,
            self.covariance,
            observation,
            transition_matrix=np.eye(self.n),
            transition_offset=np.zeros(self.n),
            transition_covariance=np.zeros((self.n, self.n)),
            observation_matrix=self.problem.H,
            observation_offset=np.zeros(len(observation)),
            observation_covariance=self.problem.R,
        )
        self.mean = np.asarray(mean)
        self.covariance = (cov + cov.T) / 2
