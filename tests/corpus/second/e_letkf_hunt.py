"""LETKF, following the numbered steps of Hunt, Kostelich and Szunyogh (2007)."""

import numpy as np
from scipy import linalg


class HuntLETKF:
    """R-localisation by a Gaussian of length `sigma_loc`, cut off at 3.65 lengths.

    `rho` is the multiplicative inflation of the background covariance.
    """

    def __init__(self, problem, rng, k=20, sigma_loc=3.0, rho=1.05):
        self.problem = problem
        self.rng = rng
        self.k = k
        self.sigma_loc = sigma_loc
        self.rho = rho
        self.ensemble = problem.sample_initial(rng, k)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def distance_to_obs(self, point):
        offset = self.problem.observation_positions - point
        period = self.problem.periods
        if period is not None:
            offset = (offset + period / 2) % period - period / 2
        return np.linalg.norm(offset, axis=1)

    def update(self, yo):
        k, R = self.k, self.problem.R

        # Steps 1 and 2: background means and perturbations
        Yb = self.problem.observe(self.ensemble).T
        yb = Yb.mean(axis=1)
        Yb = Yb - yb[:, None]
        xb = self.mean
        Xb = (self.ensemble - xb).T

        Xa = np.empty_like(Xb)
        for i, point in enumerate(self.problem.positions):
            # Step 3: select the local observations
            dist = self.distance_to_obs(point)
            local = np.flatnonzero(dist < 3.65 * self.sigma_loc)
            if local.size == 0:
                Xa[i] = xb[i] + np.sqrt(self.rho) * Xb[i]
                continue
            g = np.sqrt(np.exp(-0.5 * (dist[local] / self.sigma_loc) ** 2))

            # Step 4: C = Yb' R^-1, with R^-1 tapered from both sides
            Rinv = linalg.inv(R[np.ix_(local, local)]) * np.outer(g, g)
            C = Yb[local].T @ Rinv

            # Steps 5 and 6: the analysis covariance in ensemble space, and its root
            lam, V = linalg.eigh((k - 1) / self.rho * np.eye(k) + C @ Yb[local])
            Pa = V @ np.diag(1 / lam) @ V.T
            Wa = V @ np.diag(np.sqrt((k - 1) / lam)) @ V.T

            # Steps 7 and 8: add the mean weights to each column, and transform
            wa = Pa @ C @ (yo - yb)[local]
            Xa[i] = xb[i] + Xb[i] @ (Wa + wa[:, None])

        self.ensemble = Xa.T
