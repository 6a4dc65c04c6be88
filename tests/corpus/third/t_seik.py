"""SEIK filter (Pham 2001), with model noise drawn for each member. Covariances divide by N."""

import numpy as np
from scipy import linalg


class SEIK:
    ddof = 0

    def __init__(self, problem, rng, members=30, forgetting=1.0):
        self.problem, self.rng, self.N, self.rho = problem, rng, members, forgetting
        self.T = np.eye(members, members - 1) - 1 / members
        self.Ginv = members * self.T.T @ self.T
        values, eofs = linalg.eigh(problem.initial_covariance)
        r = min(members - 1, problem.size)
        modes = eofs[:, -r:] * np.sqrt(np.abs(values[-r:]))
        self.ensemble = problem.initial_mean + np.sqrt(members) * self.omega()[:, :r] @ modes.T

    def omega(self):
        """Random orthonormal columns, all orthogonal to the vector of ones."""
        draw = self.rng.standard_normal((self.N, self.N - 1))
        q, r = np.linalg.qr(draw - draw.mean(axis=0))
        return q * np.sign(np.diag(r))

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        images = self.problem.observe(self.ensemble)
        L, HL = self.ensemble.T @ self.T, images.T @ self.T
        weighted = linalg.solve(self.problem.R, HL, assume_a="pos").T
        C = linalg.cholesky(self.rho * self.Ginv + weighted @ HL, lower=True)
        coefficients = linalg.cho_solve((C, True), weighted @ (observation - images.mean(axis=0)))
        root = linalg.solve_triangular(C, L.T, lower=True)
        self.ensemble = self.mean + L @ coefficients + np.sqrt(self.N) * self.omega() @ root
