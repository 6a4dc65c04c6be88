"""Stochastic EnKF whose covariances are localised by a Schur product.

See Houtekamer and Mitchell (2001). On a problem without a grid the filter is global.
"""

import numpy as np
import scipy.linalg

import filterbench


def gaspari_cohn(z):
    """The fifth-order taper, of distance over half-width."""
    rho = np.zeros_like(z)
    inner = z <= 1
    outer = (z > 1) & (z < 2)
    a, b = z[inner], z[outer]
    rho[inner] = -(a**5) / 4 + a**4 / 2 + 5 * a**3 / 8 - 5 * a**2 / 3 + 1
    rho[outer] = b**5 / 12 - b**4 / 2 + 5 * b**3 / 8 + 5 * b**2 / 3 - 5 * b + 4 - 2 / (3 * b)
    return rho


class SchurEnKF:
    def __init__(self, problem, rng, members=40, halfwidth=4.0, inflation=1.04):
        self.problem = problem
        self.rng = rng
        self.halfwidth = halfwidth
        self.inflation = inflation
        self.ensemble = problem.sample_initial(rng, members)
        try:
            self.grid = problem.positions
        except filterbench.Unsuitable:
            self.grid = None

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def _correlation(self, first, second):
        gap = np.abs(first[:, None, :] - second[None, :, :]).astype(float)
        if self.problem.periods is not None:
            gap = np.minimum(gap, np.asarray(self.problem.periods) - gap)
        return gaspari_cohn(np.linalg.norm(gap, axis=-1) / self.halfwidth)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        size = len(self.ensemble)
        R = self.problem.R
        simulated = self.problem.observe(self.ensemble)
        X = self.ensemble - self.mean
        Y = simulated - simulated.mean(axis=0)
        PHt = X.T @ Y / (size - 1)
        HPHt = Y.T @ Y / (size - 1)

        if self.grid is not None and self.halfwidth is not None:
            sites = self.problem.observation_positions
            PHt *= self._correlation(self.grid, sites)
            HPHt *= self._correlation(sites, sites)

        perturbed = self.rng.multivariate_normal(observation, R, size)
        b = scipy.linalg.solve(HPHt + R, (perturbed - simulated).T, assume_a="sym")
        analysis = self.ensemble + (PHt @ b).T
        centre = analysis.mean(axis=0)
        self.ensemble = centre + self.inflation * (analysis - centre)
