"""The ensemble Kalman filter of Burgers, van Leeuwen and Evensen (1998), matrix by matrix."""

import numpy as np


class TextbookEnKF:
    """For linear models and linear observations only."""

    def __init__(self, problem, rng, members=100):
        self.problem = problem
        self.rng = rng
        self.N = members
        self.F = problem.F
        self.drift = problem.step(np.zeros(problem.size))
        x0 = problem.initial_mean
        P0 = problem.initial_covariance
        self.ensemble = rng.multivariate_normal(x0, P0, size=members)
        self.summarise()

    def summarise(self):
        self.mean = np.mean(self.ensemble, axis=0)
        self.covariance = np.atleast_2d(np.cov(self.ensemble, rowvar=False))

    def predict(self):
        Q = self.problem.Q
        w = self.rng.multivariate_normal(np.zeros(len(Q)), Q, size=self.N)
        self.ensemble = self.ensemble @ self.F.T + self.drift + w
        self.summarise()

    def update(self, y):
        H = self.problem.H
        R = self.problem.R
        P = self.covariance

        # Kalman gain from the sample covariance
        S = H @ P @ H.T + R
        K = P @ H.T @ np.linalg.inv(S)

        # every member sees its own noisy copy of the observation
        v = self.rng.multivariate_normal(np.zeros(len(y)), R, size=self.N)
        for i in range(self.N):
            innovation = y + v[i] - H @ self.ensemble[i]
            self.ensemble[i] = self.ensemble[i] + K @ innovation
        self.summarise()
