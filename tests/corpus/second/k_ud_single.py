"""Bierman-Thornton U-D filter in single precision, as on a microcontroller."""

import numpy as np

REAL = np.float32


def udu(M):
    """Factor M = U diag(d) U' with U unit upper triangular."""
    M = np.array(M, dtype=REAL)
    n = M.shape[0]
    U = np.eye(n, dtype=REAL)
    d = np.zeros(n, dtype=REAL)
    for j in range(n - 1, -1, -1):
        if M[j, j] > 0:
            d[j] = M[j, j]
            U[:j, j] = M[:j, j] / d[j]
            M[:j, :j] -= d[j] * np.outer(U[:j, j], U[:j, j])
    return U, d


class UDFilter32:
    def __init__(self, problem, rng):
        self.problem = problem
        self.n = problem.size
        self.Phi = problem.F.astype(REAL)
        self.drive = problem.step(np.zeros(self.n)).astype(REAL)
        self.Uq, self.dq = udu(problem.Q)
        self.U, self.d = udu(problem.initial_covariance)
        self.mean = problem.initial_mean.astype(REAL)

    @property
    def covariance(self):
        return (self.U * self.d) @ self.U.T

    def predict(self):
        self.mean = self.Phi @ self.mean + self.drive
        # modified weighted Gram-Schmidt
        W = np.hstack((self.Phi @ self.U, self.Uq))
        w = np.concatenate((self.d, self.dq))
        self.U = np.eye(self.n, dtype=REAL)
        for j in range(self.n - 1, -1, -1):
            c = w * W[j]
            self.d[j] = W[j] @ c
            for i in range(j):
                self.U[i, j] = (W[i] @ c) / self.d[j]
                W[i] -= self.U[i, j] * W[j]

    def update(self, observation):
        Ur, r = udu(self.problem.R)
        H = np.linalg.solve(Ur, self.problem.H.astype(REAL))
        z = np.linalg.solve(Ur, observation.astype(REAL))
        for m in range(len(z)):
            self._bierman(z[m], H[m], r[m])

    def _bierman(self, z, h, r):
        f = self.U.T @ h
        v = self.d * f
        b = np.zeros(self.n, dtype=REAL)
        total = r
        for j in range(self.n):
            before = total
            total = before + f[j] * v[j]
            self.d[j] *= before / total
            column = self.U[:, j].copy()
            self.U[:, j] = column - (f[j] / before) * b
            b += v[j] * column
        self.mean = self.mean + b * ((z - h @ self.mean) / total)
