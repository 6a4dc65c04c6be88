"""Stochastic EnKF, ported from MATLAB: the members are the columns of A."""

import numpy as np


class PerturbedObsEnKF:
    def __init__(self, problem, rng, nrens=40):
        self.problem, self.rng, self.nrens = problem, rng, nrens
        self.A = problem.sample_initial(rng, nrens).T

    @property
    def ensemble(self):
        return self.A.T

    @property
    def mean(self):
        return self.A.mean(axis=1)

    def predict(self):
        self.A = self.problem.forecast(self.A.T, self.rng).T

    def update(self, d):
        R = self.problem.R
        HA = self.problem.observe(self.A.T).T
        E = np.linalg.cholesky(R) @ self.rng.standard_normal((len(d), self.nrens))
        D = d[:, None] + E
        Ap = self.A - self.A.mean(axis=1, keepdims=True)
        S = HA - HA.mean(axis=1, keepdims=True)
        C = S @ S.T + (self.nrens - 1) * R
        self.A = self.A + Ap @ S.T @ np.linalg.solve(C, D - HA)
