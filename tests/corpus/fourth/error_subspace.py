"""Error-subspace transform Kalman filter, with a forgetting factor."""

import numpy as np


def projection(N):
    """An N x (N-1) matrix with orthonormal columns, each of which sums to zero."""
    T = np.eye(N, N - 1) - 1.0 / (N * (1.0 / np.sqrt(N) + 1.0))
    T[-1, :] = -1.0 / np.sqrt(N)
    return T


class ESTKF:
    def __init__(self, problem, rng, members=25, forgetting=1.0):
        self.problem = problem
        self.rng = rng
        self.dim_ens = members
        self.forget = forgetting
        self.T = projection(members)
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.sum(axis=0) / self.dim_ens

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, obs):
        rank = self.dim_ens - 1
        HX = self.problem.observe(self.ensemble)
        L = self.ensemble.T @ self.T
        HL = HX.T @ self.T
        RiHL = np.linalg.solve(self.problem.R, HL)
        Ainv = self.forget * rank * np.eye(rank) + HL.T @ RiHL
        svals, V = np.linalg.eigh(Ainv)
        w = V @ (V.T @ (RiHL.T @ (obs - HX.mean(axis=0))) / svals)
        sqrtA = V @ np.diag(svals**-0.5) @ V.T
        W = np.sqrt(rank) * sqrtA @ self.T.T
        self.ensemble = self.mean + (L @ (W + w[:, None])).T
