from dataclasses import dataclass
from typing import Any

import numpy as np

EPS = 1e-5


def numjac(fun, x):
    cols = []
    for i in range(x.size):
        dx = np.zeros(x.size)
        dx[i] = EPS * max(1.0, abs(x[i]))
        cols.append((fun(x + dx) - fun(x - dx)) / (2 * dx[i]))
    return np.column_stack(cols)


@dataclass
class NumericEKF:
    """Extended Kalman filter with central-difference Jacobians."""

    problem: Any
    rng: Any

    def __post_init__(self):
        self.mean = self.problem.initial_mean.astype(float)
        self.covariance = self.problem.initial_covariance.astype(float)

    def predict(self):
        old = self.mean
        self.mean = self.problem.step(old)
        A = numjac(self.problem.step, old)
        self.covariance = A @ self.covariance @ A.T + self.problem.noise_along(old)

    def update(self, observation):
        P, R = self.covariance, self.problem.R
        C = numjac(self.problem.observe, self.mean)
        K = P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
        self.mean = self.mean + K @ (observation - self.problem.observe(self.mean))
        J = np.eye(len(P)) - K @ C
        self.covariance = J @ P @ J.T + K @ R @ K.T
