"""Bootstrap particle filter with log weights and systematic resampling."""

import numpy as np
from scipy.special import logsumexp


class BootstrapPF:
    ddof = 0

    def __init__(self, problem, rng, members=2000, ess_fraction=0.5):
        self.problem, self.rng = problem, rng
        self.N, self.ess_fraction = members, ess_fraction
        self.ensemble = problem.sample_initial(rng, members)
        self.logw = np.full(members, -np.log(members))

    @property
    def weights(self):
        return np.exp(self.logw)

    @property
    def mean(self):
        return self.weights @ self.ensemble

    @property
    def diagnostics(self):
        return {"ess": self.ess()}

    def ess(self):
        return 1.0 / np.sum(self.weights**2)

    def resample(self):
        cdf = np.cumsum(self.weights)
        cdf[-1] = 1.0
        points = (self.rng.random() + np.arange(self.N)) / self.N
        self.ensemble = self.ensemble[np.searchsorted(cdf, points)]
        self.logw = np.full(self.N, -np.log(self.N))

    def predict(self):
        if self.ess() < self.ess_fraction * self.N:
            self.resample()
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        residual = observation - self.problem.observe(self.ensemble)
        z = np.linalg.solve(np.linalg.cholesky(self.problem.R), residual.T)
        logw = self.logw - 0.5 * np.sum(z**2, axis=0)
        self.logw = logw - logsumexp(logw)
