"""Bootstrap particle filter that resamples systematically when the weights degenerate."""

import numpy as np


class SIR:
    def __init__(self, problem, rng, n_particles=1000, threshold=0.5):
        self.problem, self.rng = problem, rng
        self.N, self.threshold = n_particles, threshold
        self.ensemble = problem.sample_initial(rng, n_particles)
        self.weights = np.ones(n_particles) / n_particles

    @property
    def mean(self):
        return np.average(self.ensemble, weights=self.weights, axis=0)

    def neff(self):
        return 1.0 / np.sum(np.square(self.weights))

    def resample(self):
        positions = (self.rng.random() + np.arange(self.N)) / self.N
        cumulative = np.cumsum(self.weights)
        cumulative[-1] = 1.0
        indexes = np.searchsorted(cumulative, positions)
        self.ensemble = self.ensemble[indexes]
        self.weights = np.full(self.N, 1.0 / self.N)

    def predict(self):
        if self.neff() < self.threshold * self.N:
            self.resample()
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, z):
        loglik = self.problem.log_likelihood(z, self.ensemble)
        logw = np.log(self.weights + 1e-300) + loglik
        w = np.exp(logw - logw.max())
        self.weights = w / w.sum()
