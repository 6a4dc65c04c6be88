"""Square-root cubature Kalman filter. Points are columns."""

import numpy as np
import scipy.linalg


def tria(*blocks):
    """Lower triangular T with T T' = A A', for A the blocks side by side."""
    return np.linalg.qr(np.hstack(blocks).T, mode="r").T


def psd_root(C):
    e, V = np.linalg.eigh(C)
    return V @ np.diag(np.sqrt(np.maximum(e, 0)))


class SCKF:
    def __init__(self, problem, rng):
        n = problem.size
        self.sys, self.m = problem, 2 * n
        self.xi = np.sqrt(n) * np.hstack([np.eye(n), -np.eye(n)])
        self.x = problem.initial_mean.reshape(n, 1)
        self.S = np.linalg.cholesky(problem.initial_covariance)

    @property
    def mean(self):
        return self.x[:, 0]

    @property
    def covariance_root(self):
        return self.S.T

    def predict(self):
        SQ = psd_root(self.sys.noise_along(self.mean))
        X = self.sys.step((self.x + self.S @ self.xi).T).T
        self.x = X.mean(axis=1, keepdims=True)
        self.S = tria((X - self.x) / np.sqrt(self.m), SQ)

    def update(self, z):
        SR = np.linalg.cholesky(self.sys.R)
        X = self.x + self.S @ self.xi
        Z = self.sys.observe(X.T).T
        zbar = Z.mean(axis=1, keepdims=True)
        Xc, Zc = (X - self.x) / np.sqrt(self.m), (Z - zbar) / np.sqrt(self.m)
        Szz = tria(Zc, SR)
        W = scipy.linalg.cho_solve((Szz, True), Zc @ Xc.T).T
        self.x = self.x + W @ (z[:, None] - zbar)
        self.S = tria(Xc - W @ Zc, W @ SR)
