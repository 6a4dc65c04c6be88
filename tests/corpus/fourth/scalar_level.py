"""A Kalman filter for one number, in plain floats."""

import numpy as np


class ScalarKalman:
    sizes = (1, 1)

    def __init__(self, problem, rng):
        self.problem = problem
        self.level = float(problem.initial_mean[0])
        self.var = float(problem.initial_covariance[0, 0])

    @property
    def mean(self):
        return np.array([self.level])

    @property
    def covariance(self):
        return np.array([[self.var]])

    def predict(self):
        a, q = self.problem.F.item(), self.problem.Q.item()
        offset = self.problem.step(np.zeros(1)).item()
        self.level = a * self.level + offset
        self.var = a * a * self.var + q

    def update(self, observation):
        c, r = self.problem.H.item(), self.problem.R.item()
        gain = self.var * c / (c * c * self.var + r)
        self.level += gain * (observation[0] - c * self.level)
        self.var *= 1 - gain * c
