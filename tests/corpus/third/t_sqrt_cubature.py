"""Square-root cubature Kalman filter (Arasaratnam and Haykin 2009). Points are columns."""

import numpy as np
import scipy.linalg as sl


def tria(*blocks):
    return np.linalg.qr(np.hstack(blocks).T, mode="r").T


def factor(C):
    w, V = np.linalg.eigh(C)
    return V * np.sqrt(w.clip(0))


class SqrtCubature:
    def __init__(self, problem, rng):
        self.m = problem
        n = problem.size
        self.xi = np.sqrt(n) * np.hstack([np.eye(n), -np.eye(n)])
        self.c = 1 / np.sqrt(2 * n)
        self.mean = problem.initial_mean
        self.S = factor(problem.initial_covariance)

    @property
    def covariance_root(self):
        return self.S.T

    def through(self, g):
        out = g((self.mean[:, None] + self.S @ self.xi).T).T
        centre = out.mean(axis=1)
        return centre, self.c * (out - centre[:, None])

    def predict(self):
        SQ = factor(self.m.noise_along(self.mean))
        self.mean, X = self.through(self.m.step)
        self.S = tria(X, SQ)

    def update(self, z):
        SR = sl.cholesky(self.m.R, lower=True)
        zhat, Z = self.through(self.m.observe)
        X = self.c * self.S @ self.xi
        W = sl.cho_solve((tria(Z, SR), True), Z @ X.T).T
        self.mean = self.mean + W @ (z - zhat)
        self.S = tria(X - W @ Z, W @ SR)
