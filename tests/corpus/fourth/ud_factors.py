"""Bierman's measurement update on the factors of P = U diag(d) U'."""

import numpy as np


def udu(P):
    P = np.array(P, dtype=float)
    n = len(P)
    U, d = np.eye(n), np.zeros(n)
    for j in reversed(range(n)):
        d[j] = max(P[j, j], 0.0)
        if d[j] > 0:
            U[:j, j] = P[:j, j] / d[j]
            P[:j, :j] -= d[j] * np.outer(U[:j, j], U[:j, j])
    return U, d


class BiermanUD:
    def __init__(self, problem, rng):
        self.problem = problem
        self.mean = problem.initial_mean.copy()
        self.U, self.d = udu(problem.initial_covariance)

    @property
    def covariance(self):
        return (self.U * self.d) @ self.U.T

    def predict(self):
        W = self.problem.F @ self.U
        self.U, self.d = udu((W * self.d) @ W.T + self.problem.Q)
        self.mean = self.problem.step(self.mean)

    def update(self, observation):
        Ur, variances = udu(self.problem.R)
        H = np.linalg.solve(Ur, self.problem.H)
        z = np.linalg.solve(Ur, observation)
        for i in range(len(z)):
            self._scalar(z[i], H[i], variances[i])

    def _scalar(self, z, h, r):
        U, d = self.U, self.d
        f = U.T @ h
        v = d * f
        b = np.zeros(len(d))
        total = r
        for j in range(len(d)):
            before = total
            total = before + f[j] * v[j]
            d[j] *= before / total
            column = U[:, j].copy()
            U[:j, j] -= b[:j] * f[j] / before
            b += column * v[j]
        self.mean = self.mean + b * (z - h @ self.mean) / total
