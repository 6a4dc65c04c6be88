"""FilterPy's EnsembleKalmanFilter. It draws from NumPy's global generator."""

import numpy as np
from filterpy.kalman import EnsembleKalmanFilter


class FilterPyEnKF:
    def __init__(self, problem, rng, members=50):
        self.problem = problem
        self.enkf = EnsembleKalmanFilter(
            x=np.array(problem.initial_mean),
            P=np.array(problem.initial_covariance),
            dim_z=1,
            dt=1.0,
            N=members,
            hx=problem.observe,
            fx=lambda x, dt: problem.forecast(x, rng),
        )
        self.enkf.Q = np.zeros((problem.size, problem.size))  # fx already adds the noise

    @property
    def mean(self):
        return self.enkf.x

    @property
    def ensemble(self):
        return self.enkf.sigmas

    def predict(self):
        self.enkf.predict()

    def update(self, observation):
        # FilterPy fixes the number of observations at construction, but here it can change.
        self.enkf.dim_z = len(observation)
        self.enkf._mean_z = np.zeros(len(observation))
        self.enkf.update(observation, R=self.problem.R)
