import numpy as np

NENS = 100


class ScriptEnKF:
    def __init__(self, prob, rng):
        self.prob = prob
        self.rng = rng
        self.ensemble = rng.multivariate_normal(prob.initial_mean, prob.initial_covariance, NENS)
        self.mean = self.ensemble.mean(0)

    def predict(self):
        self.ensemble = self.prob.forecast(self.ensemble, self.rng)
        self.mean = self.ensemble.mean(0)

    def update(self, y):
        n = self.prob.size
        hx = np.array([self.prob.observe(x) for x in self.ensemble])
        C = np.cov(np.hstack([self.ensemble, hx]).T)  # joint covariance, more than is needed
        K = C[:n, n:] @ np.linalg.inv(C[n:, n:] + self.prob.R)
        L = np.linalg.cholesky(self.prob.R)
        new = []
        for i in range(NENS):
            yi = y + L @ self.rng.standard_normal(len(y))
            new.append(self.ensemble[i] + K @ (yi - hx[i]))
        self.ensemble = np.array(new)
        self.mean = self.ensemble.mean(0)
