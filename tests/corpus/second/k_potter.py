"""Potter's square-root filter for linear systems, P = S S'."""

import numpy as np
from scipy.linalg import cholesky, eigh, qr, solve_triangular


class PotterFilter:
    def __init__(self, problem, rng):
        self.problem = problem
        self.phi = problem.F
        self.x = np.array(problem.initial_mean)
        self.S = cholesky(problem.initial_covariance, lower=True)
        # Q is often rank deficient, so no Cholesky here
        lam, vec = eigh(problem.Q)
        self.G = vec * np.sqrt(lam.clip(min=0))

    @property
    def mean(self):
        return self.x

    @property
    def covariance_root(self):
        return self.S.T

    def predict(self):
        self.x = self.problem.step(self.x)
        stacked = np.hstack([self.phi @ self.S, self.G])
        _, upper = qr(stacked.T, mode="economic")
        self.S = upper.T

    def update(self, z):
        # whiten, then take the measurements one at a time with unit variance
        L = cholesky(self.problem.R, lower=True)
        rows = solve_triangular(L, self.problem.H, lower=True)
        values = solve_triangular(L, z, lower=True)
        for h, value in zip(rows, values, strict=True):
            f = self.S.T @ h
            a = 1.0 / (f @ f + 1.0)
            gamma = 1.0 / (1.0 + np.sqrt(a))
            k = a * (self.S @ f)
            self.x = self.x + k * (value - h @ self.x)
            self.S = self.S - gamma * np.outer(k, f)
