"""Square-root covariance filter in array form. Only U, with P = U'U, is ever stored."""

import numpy as np
import scipy.linalg as sla


def psd_rows(matrix):
    """Return G with G'G = matrix. Process noise is often rank deficient, hence no Cholesky."""
    values, vectors = sla.eigh(matrix)
    return (vectors * np.sqrt(values.clip(min=0))).T


class ArraySquareRootKF:
    def __init__(self, problem, rng):
        self._p = problem
        self.mean = np.array(problem.initial_mean)
        self.covariance_root = sla.cholesky(problem.initial_covariance)
        self._noise_rows = psd_rows(problem.Q)

    def predict(self):
        stacked = np.vstack([self.covariance_root @ self._p.F.T, self._noise_rows])
        self.covariance_root = np.linalg.qr(stacked, mode="r")
        self.mean = self._p.step(self.mean)

    def update(self, observation):
        H, U = self._p.H, self.covariance_root
        p, n = H.shape
        pre = np.block([[sla.cholesky(self._p.R), np.zeros((p, n))], [U @ H.T, U]])
        post = np.linalg.qr(pre, mode="r")
        white = sla.solve_triangular(post[:p, :p], observation - H @ self.mean, trans="T")
        self.mean = self.mean + white @ post[:p, p:]
        self.covariance_root = post[p:, p:]
