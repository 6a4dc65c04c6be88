"""Square-root EKF by QR of pre-arrays. The factor U is upper triangular, with P = U'U."""

import numpy as np
import scipy.linalg as sla


def row_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.clip(values, 0.0, None))).T


class ArraySquareRootFilter:
    def __init__(self, problem, rng):
        self._p = problem
        self.mean = np.array(problem.initial_mean, dtype=float)
        self.covariance_root = row_root(problem.initial_covariance)

    def predict(self):
        noise_rows = row_root(self._p.noise_along(self.mean))
        self.mean, carried = self._p.tangent(self.mean, self.covariance_root)
        self.covariance_root = np.linalg.qr(np.vstack([carried, noise_rows]), mode="r")

    def update(self, y):
        n, m = self.mean.size, y.size
        U = self.covariance_root
        H = self._p.observation_jacobian(self.mean)
        pre = np.block([[row_root(self._p.R), np.zeros((m, n))], [U @ H.T, U]])
        post = np.linalg.qr(pre, mode="r")
        innovation = self._p.observation_difference(y, self._p.observe(self.mean))
        white = sla.solve_triangular(post[:m, :m], innovation, trans="T")
        self.mean = self.mean + post[:m, m:].T @ white
        self.covariance_root = post[m:, m:]
