import numpy as np


class RRSQRT:
    """Reduced-rank square-root filter (Verlaan and Heemink 1997), keeping `modes` directions."""

    def __init__(self, problem, rng, modes=30):
        self.problem, self.modes = problem, modes
        self.mean = problem.initial_mean.copy()
        self.covariance_root = self._reduce(self._rows(problem.initial_covariance))

    @staticmethod
    def _rows(matrix):
        _, s, vt = np.linalg.svd(matrix)
        return np.sqrt(s)[:, None] * vt

    def _reduce(self, rows):
        _, vectors = np.linalg.eigh(rows @ rows.T)
        keep = min(self.modes, self.problem.size)
        return vectors[:, -keep:].T @ rows

    def predict(self):
        noise = self._rows(self.problem.noise_along(self.mean))
        self.mean, carried = self.problem.tangent(self.mean, self.covariance_root)
        self.covariance_root = self._reduce(np.vstack([carried, noise]))

    def update(self, observation):
        chol = np.linalg.cholesky(self.problem.R)
        H = np.linalg.solve(chol, self.problem.observation_jacobian(self.mean))
        d = np.linalg.solve(chol, observation - self.problem.observe(self.mean))
        L, shift = self.covariance_root, np.zeros(self.problem.size)
        for h, innovation in zip(H, d, strict=True):
            v = L @ h
            b = 1 / (v @ v + 1)
            k = b * (v @ L)
            shift += k * (innovation - h @ shift)
            L = L - np.outer(v, k) / (1 + np.sqrt(b))
        self.mean, self.covariance_root = self.mean + shift, L
