"""EnKF with multiple data assimilation (Emerick and Reynolds 2012)."""

import numpy as np


def cross_covariance(a, b):
    return (a - a.mean(axis=0)).T @ (b - b.mean(axis=0)) / (a.shape[0] - 1)


class MultipleDataAssimilation:
    """Assimilates each observation `n_passes` times, with inflated error covariances.

    The coefficients halve from pass to pass, and their reciprocals sum to one.
    """

    def __init__(self, problem, rng, n_realizations=80, n_passes=4):
        self.problem = problem
        self.rng = rng
        raw = 2.0 ** np.arange(n_passes)[::-1]
        self.coefficients = raw * np.sum(1.0 / raw)
        self.ensemble = problem.sample_initial(rng, n_realizations)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, d_obs):
        c_d = self.problem.R
        root = np.linalg.cholesky(c_d)
        m = self.ensemble
        for a in self.coefficients:
            d_sim = self.problem.observe(m)
            z = self.rng.standard_normal(d_sim.shape)
            d_uc = d_obs + np.sqrt(a) * z @ root.T
            c_md = cross_covariance(m, d_sim)
            c_dd = cross_covariance(d_sim, d_sim)
            m = m + (c_md @ np.linalg.solve(c_dd + a * c_d, (d_uc - d_sim).T)).T
        self.ensemble = m
