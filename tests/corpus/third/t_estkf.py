import numpy as np


class ESTKF:
    """Error-subspace transform Kalman filter (Nerger et al. 2012) with a forgetting factor."""

    def __init__(self, problem, rng, dim_ens=40, forget=0.97):
        self.problem = problem
        self.rng = rng
        self.dim_ens = dim_ens
        self.forget = forget
        self.ens = problem.sample_initial(rng, dim_ens).T

        # projection on the error subspace
        rootn = np.sqrt(dim_ens)
        self.T = np.eye(dim_ens, dim_ens - 1) - 1 / (dim_ens + rootn)
        self.T[-1, :] = -1 / rootn

    @property
    def mean(self):
        return self.ens.sum(axis=1) / self.dim_ens

    @property
    def covariance_root(self):
        return (self.ens @ self.T).T / np.sqrt(self.dim_ens - 1)

    def predict(self):
        self.ens = self.problem.forecast(self.ens.T, self.rng).T

    def update(self, obs):
        rank = self.dim_ens - 1
        hx = self.problem.observe(self.ens.T).T
        HL = hx @ self.T
        RiHL = np.linalg.solve(self.problem.R, HL)
        Ainv = self.forget * rank * np.eye(rank) + HL.T @ RiHL
        svals, U = np.linalg.eigh(Ainv)
        resid = obs - hx.mean(axis=1)
        wbar = (U / svals) @ (U.T @ (RiHL.T @ resid))
        W = np.sqrt(rank) * (U / np.sqrt(svals)) @ U.T @ self.T.T
        self.ens = self.mean[:, None] + (self.ens @ self.T) @ (wbar[:, None] + W)
