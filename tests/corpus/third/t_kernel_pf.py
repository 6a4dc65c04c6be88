"""Post-regularised particle filter (Musso, Oudjane and Le Gland 2001) with a Gaussian kernel."""

import numpy as np


class KernelPF:
    def __init__(self, problem, rng, n_particles=1500, shrink=0.5):
        self.problem, self.rng, self.N = problem, rng, n_particles
        n = problem.size
        self.h = shrink * (4 / (n_particles * (n + 2))) ** (1 / (n + 4))
        self.ensemble = problem.sample_initial(rng, n_particles)
        self.weights = np.ones(n_particles) / n_particles

    @property
    def mean(self):
        return np.average(self.ensemble, axis=0, weights=self.weights)

    def _regularise(self):
        dev = self.ensemble - self.mean
        cov = (self.weights * dev.T) @ dev
        edges = np.cumsum(self.weights)
        edges[-1] = 1.0
        chosen = np.searchsorted(edges, (np.arange(self.N) + self.rng.random(self.N)) / self.N)
        jitter = self.rng.multivariate_normal(np.zeros(len(cov)), self.h**2 * cov, self.N)
        self.ensemble = self.ensemble[chosen] + jitter
        self.weights = np.ones(self.N) / self.N

    def predict(self):
        if self.weights @ self.weights > 1.5 / self.N:
            self._regularise()
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        misfit = observation - self.problem.observe(self.ensemble)
        z = np.linalg.solve(np.linalg.cholesky(self.problem.R), misfit.T)
        cost = 0.5 * np.sum(z**2, axis=0)
        w = self.weights * np.exp(cost.min() - cost)
        self.weights = w / w.sum()
