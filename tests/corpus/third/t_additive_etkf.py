import numpy as np
from scipy.linalg import sqrtm


class AdditiveETKF:
    """ETKF with additive inflation: centred noise whose covariance is a small share of P0."""

    N = 48
    SHARE = 0.002

    def __init__(self, problem, rng):
        self.problem, self.rng = problem, rng
        self.ensemble = problem.sample_initial(rng, self.N)

    @property
    def mean(self):
        return np.average(self.ensemble, axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        extra = self.problem.sample_initial(self.rng, self.N)
        extra = extra - extra.mean(axis=0)
        E = self.ensemble + np.sqrt(self.SHARE) * extra
        HE = self.problem.observe(E)
        X, Y = E - E.mean(axis=0), HE - HE.mean(axis=0)
        YRi = Y @ np.linalg.inv(self.problem.R)
        Pw = np.linalg.inv((self.N - 1) * np.eye(self.N) + YRi @ Y.T)
        w = Pw @ YRi @ (observation - HE.mean(axis=0))
        T = np.real(sqrtm((self.N - 1) * Pw))
        self.ensemble = E.mean(axis=0) + w @ X + T @ X
