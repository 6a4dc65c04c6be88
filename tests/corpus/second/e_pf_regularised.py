"""Regularised particle filter with a Gaussian kernel and West's shrinkage."""

from dataclasses import dataclass

import numpy as np


@dataclass(eq=False)
class RegularisedPF:
    """After stratified resampling the copies are shrunk towards the mean and jittered, so
    that the mean and the covariance are kept. The kernel width is `smoothing` times
    Silverman's rule.
    """

    problem: object
    rng: object
    n_particles: int = 1000
    smoothing: float = 1.0
    resample_below: float = 0.6

    def __post_init__(self):
        n, N = self.problem.size, self.n_particles
        self.h = min(1.0, self.smoothing * (4 / (N * (n + 2))) ** (1 / (n + 4)))
        self.ensemble = self.problem.sample_initial(self.rng, N)
        self.weights = np.ones(N) / N

    @property
    def mean(self):
        return self.weights @ self.ensemble

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        v = observation - self.problem.observe(self.ensemble)
        misfit = np.einsum("ij,jk,ik->i", v, np.linalg.inv(self.problem.R), v)
        w = self.weights * np.exp(-(misfit - misfit.min()) / 2)
        self.weights = w / w.sum()
        if 1 / (self.weights @ self.weights) < self.resample_below * self.n_particles:
            self._rejuvenate()

    def _rejuvenate(self):
        N, centre = self.n_particles, self.mean
        dev = self.ensemble - centre
        cov = dev.T @ (dev * self.weights[:, None])
        values, vectors = np.linalg.eigh(cov)
        root = vectors * np.sqrt(values.clip(min=0))

        strata = (np.arange(N) + self.rng.random(N)) / N
        parents = np.searchsorted(np.cumsum(self.weights), strata).clip(max=N - 1)
        shrink = np.sqrt(1 - self.h**2)
        jitter = self.h * self.rng.standard_normal(dev.shape) @ root.T
        self.ensemble = centre + shrink * dev[parents] + jitter
        self.weights = np.full(N, 1 / N)
