"""Singular evolutive interpolated Kalman filter, in the notation of Nerger et al. (2005)."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular


class SEIK:
    ddof = 0

    def __init__(self, problem, rng, members=25, forget=0.96):
        """The forecast covariance is divided by `forget`."""
        self.problem = problem
        self.rng = rng
        self.N = N = members
        self.forget = forget
        self.T = np.eye(N, N - 1) - 1.0 / N
        self.G_inv = N * self.T.T @ self.T
        self.ensemble = problem.sample_initial(rng, N)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def omega(self):
        """A random N x (N - 1) matrix with orthonormal columns that sum to zero."""
        draws = self.rng.standard_normal((self.N, self.N - 1))
        q, r = np.linalg.qr(draws - draws.mean(axis=0))
        return q * np.sign(np.diag(r))

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        HX = self.problem.observe(self.ensemble)
        L = self.ensemble.T @ self.T
        HL = HX.T @ self.T
        RiHL = np.linalg.solve(self.problem.R, HL)

        U_inv = self.forget * self.G_inv + HL.T @ RiHL
        C = cholesky(U_inv, lower=True)
        a = cho_solve((C, True), RiHL.T @ (observation - HX.mean(axis=0)))
        xa = self.mean + L @ a

        # Second-order exact resampling of L U L'
        root = solve_triangular(C, L.T, lower=True)
        self.ensemble = xa + np.sqrt(self.N) * self.omega() @ root
