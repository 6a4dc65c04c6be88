"""Bootstrap particle filter with log weights and adaptive systematic resampling."""

import numpy as np
from scipy.special import logsumexp


class BootstrapPF:
    ddof = 0

    def __init__(self, problem, rng, members=1000, threshold=0.5):
        self.problem, self.rng = problem, rng
        self.n, self.threshold = members, threshold
        self.ensemble = problem.sample_initial(rng, members)
        self.logw = np.full(members, -np.log(members))

    @property
    def weights(self):
        return np.exp(self.logw)

    @property
    def mean(self):
        return self.weights @ self.ensemble

    def resample(self):
        points = (self.rng.random() + np.arange(self.n)) / self.n
        edges = np.cumsum(self.weights)
        edges[-1] = 1.0
        self.ensemble = self.ensemble[np.searchsorted(edges, points)]
        self.logw = np.full(self.n, -np.log(self.n))

    def predict(self):
        # Resampling waits until here, so that the estimate comes from the weighted cloud.
        if 1.0 / np.sum(self.weights**2) < self.threshold * self.n:
            self.resample()
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        residual = observation - self.problem.observe(self.ensemble)
        precision = np.linalg.inv(self.problem.R)
        loglik = -0.5 * np.einsum("ij,jk,ik->i", residual, precision, residual)
        logw = self.logw + loglik
        self.logw = logw - logsumexp(logw)
