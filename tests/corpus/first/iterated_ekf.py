"""Iterated EKF: the analysis is Gauss-Newton on the negative log posterior."""

import numpy as np
from scipy import linalg


class IteratedEKF:
    def __init__(self, problem, rng, max_iter: int = 10, tol: float = 1e-8):
        self.model, self.max_iter, self.tol = problem, max_iter, tol
        self.mean = problem.initial_mean
        self.covariance = problem.initial_covariance
        self.diagnostics = {"iterations": 0}

    def predict(self):
        self.mean, self.covariance = self.model.propagate(self.mean, self.covariance)

    def update(self, y):
        prior, P, R = self.mean, self.covariance, self.model.R
        x, count = prior, 0
        while count < self.max_iter:
            count += 1
            J = self.model.observation_jacobian(x)
            K = linalg.solve(J @ P @ J.T + R, J @ P, assume_a="pos").T
            misfit = y - self.model.observe(x) - J @ (prior - x)
            previous, x = x, prior + K @ misfit
            if linalg.norm(x - previous) < self.tol:
                break
        A = np.eye(x.size) - K @ J
        self.mean = x
        self.covariance = A @ P @ A.T + K @ R @ K.T
        self.diagnostics = {"iterations": count}
