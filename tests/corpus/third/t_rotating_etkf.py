import numpy as np
from scipy.linalg import helmert, solve_triangular
from scipy.stats import ortho_group


class RotatingETKF:
    """ETKF by thin SVD, followed by inflation and a random mean-preserving rotation."""

    def __init__(self, problem, rng, members=32, inflation=1.02):
        self.problem, self.rng, self.inflation = problem, rng, inflation
        self.ensemble = problem.sample_initial(rng, members)
        self._basis = helmert(members)
        self._R = self._chol = None

    @property
    def mean(self):
        return np.mean(self.ensemble, axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def _whiten(self, columns):
        R = self.problem.R
        if self._R is None or not np.array_equal(R, self._R):
            self._R, self._chol = R.copy(), np.linalg.cholesky(R)
        return solve_triangular(self._chol, columns, lower=True)

    def update(self, observation):
        k = len(self.ensemble) - 1
        X = self.ensemble - self.mean
        predicted = self.problem.observe(self.ensemble)
        centre = predicted.mean(axis=0)
        S = self._whiten((predicted - centre).T) / np.sqrt(k)
        delta = self._whiten(observation - centre) / np.sqrt(k)
        U, s, Vt = np.linalg.svd(S, full_matrices=False)
        w = Vt.T @ (s / (1 + s**2) * (U.T @ delta))
        analysis = self.mean + w @ X
        X = X + Vt.T @ (((1 + s**2) ** -0.5 - 1)[:, None] * (Vt @ X))
        X = self._basis.T @ (ortho_group.rvs(k, random_state=self.rng) @ (self._basis @ X))
        self.ensemble = analysis + self.inflation * X
