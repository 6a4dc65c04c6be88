"""Stochastic EnKF in which R is represented by the perturbations themselves (Evensen 2003)."""

import numpy as np

from filterbench import Unsuitable


class SampledREnKF:
    def __init__(self, problem, rng, members=120):
        self.problem, self.rng, self.N = problem, rng, members
        self.A = problem.sample_initial(rng, members).T  # n x N

    @property
    def ensemble(self):
        return self.A.T

    @property
    def mean(self):
        return self.A.mean(axis=1)

    def predict(self):
        self.A = self.problem.forecast(self.A.T, self.rng).T

    def update(self, d):
        if 2 * len(d) >= self.N:
            raise Unsuitable("too few members to sample R")
        HA = self.problem.observe(self.A.T).T
        E = np.linalg.cholesky(self.problem.R) @ self.rng.standard_normal(HA.shape)
        E -= E.mean(axis=1, keepdims=True)
        S = HA - HA.mean(axis=1, keepdims=True)
        D = d[:, None] + E - HA
        C = S @ S.T + E @ E.T
        anomalies = self.A - self.mean[:, None]
        self.A = self.A + (anomalies @ S.T) @ np.linalg.solve(C, D)
