# U-D factorised Kalman filter, P = U diag(d) U'.
# Time update: Thornton's weighted Gram-Schmidt. Measurement update: Bierman, one scalar at a time.
import numpy as np


def udu(M):
    n = M.shape[0]
    M = np.array(M, dtype=float)
    U = np.eye(n)
    d = np.zeros(n)
    for j in range(n - 1, -1, -1):
        d[j] = M[j, j]
        for i in range(j):
            U[i, j] = M[i, j] / d[j]
        M[:j, :j] -= d[j] * np.outer(U[:j, j], U[:j, j])
    return U, d


class UDFilter:
    def __init__(self, problem, rng):
        self.prob = problem
        self.n = problem.size
        self.x = problem.initial_mean.copy()
        self.U, self.d = udu(problem.initial_covariance)

    @property
    def mean(self):
        return self.x.copy()

    @property
    def covariance_root(self):
        return (self.U * np.sqrt(self.d)).T

    def predict(self):
        n = self.n
        q, G = np.linalg.eigh(self.prob.Q)
        W = np.hstack((self.prob.F @ self.U, G))
        w = np.concatenate((self.d, np.maximum(q, 0.0)))
        U = np.eye(n)
        d = np.zeros(n)
        for j in reversed(range(n)):
            c = w * W[j]
            d[j] = W[j] @ c
            for i in range(j):
                U[i, j] = W[i] @ c / d[j]
                W[i] -= U[i, j] * W[j]
        self.U, self.d = U, d
        self.x = self.prob.step(self.x)

    def update(self, obs):
        # decorrelate the measurements first
        Ur, r = udu(self.prob.R)
        z = np.linalg.solve(Ur, obs)
        H = np.linalg.solve(Ur, self.prob.H)
        for k in range(len(z)):
            self.bierman(z[k], H[k], r[k])

    def bierman(self, z, h, r):
        U, d = self.U, self.d
        f = U.T @ h
        v = d * f
        b = np.zeros(self.n)
        a = r
        for j in range(self.n):
            a_old = a
            a = a_old + f[j] * v[j]
            d[j] = d[j] * a_old / a
            b[j] = v[j]
            for i in range(j):
                u_old = U[i, j]
                U[i, j] = u_old - b[i] * f[j] / a_old
                b[i] = b[i] + u_old * v[j]
        self.x = self.x + b / a * (z - h @ self.x)
