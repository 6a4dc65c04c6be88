import numpy as np
from numpy.linalg import inv


class InformationKF:
    """Linear filter that keeps the information matrix and vector."""

    def __init__(self, problem, rng):
        self.sys = problem
        self.Y = inv(problem.initial_covariance)
        self.y = self.Y @ problem.initial_mean

    @property
    def covariance(self):
        return inv(self.Y)

    @property
    def mean(self):
        return np.linalg.solve(self.Y, self.y)

    def predict(self):
        F = self.sys.F
        x = self.sys.step(self.mean)
        self.Y = inv(F @ self.covariance @ F.T + self.sys.Q)
        self.Y = (self.Y + self.Y.T) / 2
        self.y = self.Y @ x

    def update(self, z):
        H = self.sys.H
        HtRi = H.T @ inv(self.sys.R)
        self.Y = self.Y + HtRi @ H
        self.y = self.y + HtRi @ z
