"""Square-root cubature Kalman filter (third-degree spherical-radial rule)."""

from math import sqrt

import numpy as np
from scipy.linalg import cho_solve


def tria(*blocks):
    """Lower triangular S with S S' = A A', where A is the blocks side by side."""
    return np.linalg.qr(np.hstack(blocks).T, mode="r").T


def sqrt_psd(a):
    u, s, _ = np.linalg.svd(a)
    return u * np.sqrt(s)


class SCKF:
    def __init__(self, problem, rng):
        n = problem.size
        self.sys = problem
        self.xi = sqrt(n) * np.vstack([np.eye(n), -np.eye(n)])
        self.mean = problem.initial_mean.copy()
        self.s = np.linalg.cholesky(problem.initial_covariance)

    @property
    def covariance_root(self):
        return self.s.T

    def _through(self, g):
        """Mean of g over the cubature points, and its weighted deviations as columns."""
        out = np.array([g(self.mean + self.s @ e) for e in self.xi])
        centre = out.mean(axis=0)
        return centre, (out - centre).T / sqrt(len(out))

    def predict(self):
        sq = sqrt_psd(self.sys.noise_along(self.mean))
        self.mean, dev = self._through(self.sys.step)
        self.s = tria(dev, sq)

    def update(self, z):
        sr = np.linalg.cholesky(self.sys.R)
        _, dx = self._through(lambda x: x)
        z_pred, dz = self._through(self.sys.observe)
        szz = tria(dz, sr)
        w = cho_solve((szz, True), dz @ dx.T).T
        self.mean = self.mean + w @ (z - z_pred)
        self.s = tria(dx - w @ dz, w @ sr)
