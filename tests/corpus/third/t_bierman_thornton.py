"""U-D factorised Kalman filter: Thornton's time update and Bierman's measurement update."""

import numpy as np


def weighted_gram_schmidt(W, w):
    """Return unit upper triangular U and d with U diag(d) U' = W diag(w) W'."""
    W = np.array(W, dtype=float)
    n = len(W)
    U, d = np.eye(n), np.zeros(n)
    for j in reversed(range(n)):
        c = w * W[j]
        d[j] = W[j] @ c
        for i in range(j):
            U[i, j] = W[i] @ c / d[j]
            W[i] -= U[i, j] * W[j]
    return U, d


class BiermanThornton:
    def __init__(self, problem, rng):
        self.problem = problem
        self.phi = problem.F
        self.q, self.G = np.linalg.eigh(problem.Q)
        values, vectors = np.linalg.eigh(problem.initial_covariance)
        self.U, self.d = weighted_gram_schmidt(vectors, values)
        self.mean = np.array(problem.initial_mean)

    @property
    def covariance_root(self):
        return (self.U * np.sqrt(self.d)).T

    def predict(self):
        self.mean = self.problem.step(self.mean)
        W = np.hstack([self.phi @ self.U, self.G])
        self.U, self.d = weighted_gram_schmidt(W, np.concatenate([self.d, self.q]))

    def update(self, observation):
        variances, axes = np.linalg.eigh(self.problem.R)
        for h, z, r in zip(axes.T @ self.problem.H, axes.T @ observation, variances, strict=True):
            self._scalar(h, z, r)

    def _scalar(self, h, z, r):
        f = self.U.T @ h
        v = self.d * f
        b = np.zeros_like(f)
        total = r
        for j in range(len(f)):
            before = total
            total = before + f[j] * v[j]
            self.d[j] *= before / total
            column = self.U[:, j].copy()
            self.U[:, j] = column - f[j] / before * b
            b += v[j] * column
        self.mean = self.mean + b * (z - h @ self.mean) / total
