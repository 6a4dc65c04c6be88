"""The analysis scheme of Burgers, van Leeuwen and Evensen, with members as columns."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky


class ColumnEnKF:
    def __init__(self, problem, rng, Ne=50):
        self.pb = problem
        self.rng = rng
        self.Ne = Ne
        L0 = self.psd_root(problem.initial_covariance)
        self.A = problem.initial_mean[:, None] + L0 @ rng.standard_normal((problem.size, Ne))

    @staticmethod
    def psd_root(C):
        U, s, _ = np.linalg.svd(C)
        return U * np.sqrt(s)

    @property
    def mean(self):
        return self.A.mean(axis=1)

    @property
    def ensemble(self):
        return self.A.T

    def predict(self):
        self.A = self.pb.forecast(self.A.T, self.rng).T

    def update(self, d):
        Ne, R = self.Ne, self.pb.R
        HA = self.pb.observe(self.A.T).T
        Ap = self.A - self.A.mean(axis=1, keepdims=True)
        S = HA - HA.mean(axis=1, keepdims=True)

        E = cholesky(R, lower=True) @ self.rng.standard_normal((d.size, Ne))
        D = d[:, None] + E

        C = S @ S.T + (Ne - 1) * R
        self.A = self.A + (Ap @ S.T) @ cho_solve(cho_factor(C), D - HA)
