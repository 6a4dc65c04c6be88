"""Perturbed-observation EnKF with Schur-product localisation (Houtekamer and Mitchell 2001)."""

import numpy as np


def gaspari_cohn(r):
    """Fifth-order compactly supported correlation of r = distance / c."""
    out = np.zeros_like(r)
    near = r <= 1
    far = (r > 1) & (r < 2)
    a, b = r[near], r[far]
    out[near] = -(a**5) / 4 + a**4 / 2 + 5 * a**3 / 8 - 5 * a**2 / 3 + 1
    out[far] = b**5 / 12 - b**4 / 2 + 5 * b**3 / 8 + 5 * b**2 / 3 - 5 * b + 4 - 2 / (3 * b)
    return out


def separation(a, b, periods):
    delta = np.abs(a[:, None, :] - b[None, :, :])
    if periods is not None:
        delta = np.minimum(delta, periods - delta)
    return np.sqrt((delta**2).sum(axis=-1))


class SchurEnKF:
    def __init__(self, problem, rng, n_ens=30, loc_scale=5.0, cov_infl=1.08):
        """cov_infl multiplies the background covariance; loc_scale is Gaspari and Cohn's c."""
        self.problem = problem
        self.rng = rng
        self.loc_scale = loc_scale
        self.cov_infl = cov_infl
        self.grid = problem.positions
        self.ensemble = problem.sample_initial(rng, n_ens)
        self.mean = self.ensemble.mean(0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)
        self.mean = self.ensemble.mean(0)

    def update(self, y):
        p = self.problem
        k = self.ensemble.shape[0]
        dx = np.sqrt(self.cov_infl) * (self.ensemble - self.mean)
        xb = self.mean + dx
        yb = p.observe(xb)
        dy = yb - yb.mean(0)

        sites = p.observation_positions
        rho_xy = gaspari_cohn(separation(self.grid, sites, p.periods) / self.loc_scale)
        rho_yy = gaspari_cohn(separation(sites, sites, p.periods) / self.loc_scale)
        pht = rho_xy * (dx.T @ dy) / (k - 1)
        hpht = rho_yy * (dy.T @ dy) / (k - 1)
        gain = pht @ np.linalg.inv(hpht + p.R)

        yo = self.rng.multivariate_normal(y, p.R, k)
        self.ensemble = xb + (yo - yb) @ gain.T
        self.mean = self.ensemble.mean(0)
