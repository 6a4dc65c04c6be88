"""Fixed-lag particle smoother that traces the ancestors of the present particles."""

import numpy as np


class PathSmoother:
    def __init__(self, problem, rng, particles=2000, lag=2):
        self.problem, self.rng, self.n, self.lag = problem, rng, particles, lag
        self.ensemble = problem.sample_initial(rng, particles)
        self.weights = np.full(particles, 1.0 / particles)
        self.past = []  # the particles of earlier cycles
        self.ancestors = []  # for each of those, the parent of every particle one cycle later

    @property
    def mean(self):
        return self.weights @ self.ensemble

    def predict(self):
        edges = np.cumsum(self.weights)
        comb = (np.arange(self.n) + self.rng.uniform()) / self.n
        parents = np.minimum(np.searchsorted(edges, comb), self.n - 1)
        self.past.append(self.ensemble)
        self.ancestors.append(parents)
        if len(self.past) > self.lag:
            del self.past[0], self.ancestors[0]
        self.ensemble = self.problem.forecast(self.ensemble[parents], self.rng)
        self.weights = np.full(self.n, 1.0 / self.n)

    def update(self, y):
        ll = self.problem.log_likelihood(y, self.ensemble)
        w = np.exp(ll - np.max(ll))
        self.weights = w / np.sum(w)

    def smoothed(self, back):
        line, x = np.arange(self.n), self.ensemble
        for t in range(1, back + 1):
            line = self.ancestors[-t][line]
            x = self.past[-t][line]
        m = np.average(x, axis=0, weights=self.weights)
        var = np.average((x - m) ** 2, axis=0, weights=self.weights)
        return m, np.sqrt(var)
