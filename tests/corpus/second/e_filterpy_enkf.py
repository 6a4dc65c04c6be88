"""FilterPy's EnsembleKalmanFilter behind the filterbench protocol."""

import numpy as np
from filterpy.kalman import EnsembleKalmanFilter


class FilterPyEnKF:
    def __init__(self, problem, rng, N=50):
        self.problem = problem
        self.enkf = EnsembleKalmanFilter(
            x=np.array(problem.initial_mean),
            P=np.array(problem.initial_covariance),
            dim_z=1,
            dt=1.0,
            N=N,
            hx=problem.observe,
            fx=lambda x, dt: problem.step(x),
        )

    @property
    def mean(self):
        return self.enkf.x

    @property
    def ensemble(self):
        return self.enkf.sigmas

    def predict(self):
        self.enkf.Q = self.problem.noise_along(self.enkf.x)
        self.enkf.predict()

    def update(self, observation):
        # FilterPy fixes the number of observations at construction, and here it can change.
        self.enkf.dim_z = len(observation)
        self.enkf._mean_z = np.zeros(len(observation))
        self.enkf.update(observation, R=self.problem.R)
