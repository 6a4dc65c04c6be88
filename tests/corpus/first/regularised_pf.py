"""Regularised particle filter: stratified resampling from a Gaussian kernel mixture.

The kernels are pulled towards the mean as in Liu and West (2001), so that the smoothing
preserves the first two moments. The bandwidth is Silverman's unless one is given.
"""

from dataclasses import dataclass

import numpy as np


@dataclass
class RegularisedPF:
    problem: object
    rng: np.random.Generator
    members: int = 500
    bandwidth: float | None = None
    ess_fraction: float = 0.6

    def __post_init__(self):
        self.ensemble = self.problem.sample_initial(self.rng, self.members)
        self.weights = np.full(self.members, 1 / self.members)
        if self.bandwidth is None:
            n = self.problem.size
            self.bandwidth = (4 / (self.members * (n + 2))) ** (1 / (n + 4))

    @property
    def mean(self):
        return self.weights @ self.ensemble

    def predict(self):
        if 1 / (self.weights @ self.weights) < self.ess_fraction * self.members:
            self._regularise()
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        d = observation - self.problem.observe(self.ensemble)
        cost = 0.5 * np.sum(d * np.linalg.solve(self.problem.R, d.T).T, axis=1)
        w = self.weights * np.exp(cost.min() - cost)
        self.weights = w / w.sum()

    def _regularise(self):
        N, h, centre = self.members, self.bandwidth, self.mean
        cov = np.atleast_2d(np.cov(self.ensemble.T, aweights=self.weights, ddof=0))

        strata = (np.arange(N) + self.rng.random(N)) / N
        parents = np.searchsorted(np.cumsum(self.weights), strata).clip(max=N - 1)

        a = np.sqrt(1 - h**2)
        kernels = a * self.ensemble[parents] + (1 - a) * centre
        jitter = self.rng.multivariate_normal(np.zeros(len(cov)), h**2 * cov, N)
        self.ensemble = kernels + jitter
        self.weights = np.full(N, 1 / N)
