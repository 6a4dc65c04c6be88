"""Error-subspace transform Kalman filter (Nerger et al. 2012) with random rotations."""

import numpy as np
from scipy import linalg, stats


def subspace_projection(m):
    """Return an m x (m - 1) matrix with orthonormal columns that each sum to zero."""
    T = np.eye(m, m - 1) - 1.0 / (m + np.sqrt(m))
    T[-1, :] = -1.0 / np.sqrt(m)
    return T


class RotatedESTKF:
    """
    Parameters
    ----------
    members : int
        Ensemble size.
    forgetting : float
        The forecast covariance is divided by this in the analysis.
    """

    def __init__(self, problem, rng, members=24, forgetting=0.97):
        self._problem = problem
        self._rng = rng
        self._m = members
        self._rho = forgetting
        self._T = subspace_projection(members)
        self._X = problem.sample_initial(rng, members).T

    @property
    def mean(self):
        return self._X.mean(axis=1)

    @property
    def ensemble(self):
        return self._X.T

    def predict(self):
        self._X = self._problem.forecast(self._X.T, self._rng).T

    def update(self, observation):
        m, T = self._m, self._T
        HX = self._problem.observe(self._X.T).T
        L = self._X @ T

        root = linalg.cholesky(self._problem.R, lower=True)
        HL = linalg.solve_triangular(root, HX @ T, lower=True)
        residual = observation - HX.mean(axis=1)
        residual = linalg.solve_triangular(root, residual, lower=True)

        A_inv = self._rho * (m - 1) * np.eye(m - 1) + HL.T @ HL
        s, U = linalg.eigh(A_inv)
        w = U @ ((U.T @ (HL.T @ residual)) / s)
        C = (U / np.sqrt(s)) @ U.T

        rotation = stats.ortho_group.rvs(m - 1, random_state=self._rng)
        W = np.sqrt(m - 1) * C @ rotation @ T.T
        self._X = self.mean[:, None] + L @ (w[:, None] + W)
