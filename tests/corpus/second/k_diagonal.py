import numpy as np


class VarianceOnlyEKF:
    """An extended filter that stores variances alone and drops correlations after each stage."""

    accuracy = "approximate"

    def __init__(self, problem, rng):
        self.problem = problem
        self.mean = problem.initial_mean.copy()
        self.var = problem.initial_covariance.diagonal().copy()

    @property
    def covariance(self):
        return np.diag(self.var)

    def predict(self):
        M = self.problem.jacobian(self.mean)
        self.var = M**2 @ self.var + self.problem.noise_along(self.mean).diagonal()
        self.mean = self.problem.step(self.mean)

    def update(self, obs):
        H = self.problem.observation_jacobian(self.mean)
        HB = H * self.var
        Kt = np.linalg.solve(HB @ H.T + self.problem.R, HB)
        self.mean = self.mean + (obs - self.problem.observe(self.mean)) @ Kt
        self.var = self.var - (Kt * HB).sum(axis=0)
