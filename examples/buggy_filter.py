"""A Kalman filter with one deliberate bug, for trying out `filterbench check`."""

import numpy as np


class Kalman:
    def __init__(self, problem, rng):
        self.problem = problem
        self.mean, self.covariance = problem.initial_mean, problem.initial_covariance

    def predict(self):
        F, Q = self.problem.F, self.problem.Q
        self.mean = self.problem.step(self.mean)
        self.covariance = F.T @ self.covariance @ F + Q

    def update(self, observation):
        H, R, P = self.problem.H, self.problem.R, self.covariance
        gain = np.linalg.solve(H @ P @ H.T + R, H @ P).T
        self.mean = self.mean + gain @ (observation - H @ self.mean)
        self.covariance = P - gain @ H @ P
