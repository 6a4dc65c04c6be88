"""Select, drift and diffuse, measure: a particle filter in one call."""

import numpy as np


class Condensation:
    def __init__(self, problem, rng, n_samples=1200):
        self.problem, self.rng = problem, rng
        self.ensemble = problem.sample_initial(rng, n_samples)
        self.weights = np.ones(n_samples) / n_samples

    def step(self, observation):
        n = len(self.weights)
        selected = self.ensemble[self.rng.choice(n, n, p=self.weights)]
        samples = self.problem.forecast(selected, self.rng)
        pi = np.ones(n)
        if observation.size:
            fit = self.problem.log_likelihood(observation, samples)
            pi = np.exp(fit - fit.max())
        self.ensemble, self.weights = samples, pi / pi.sum()
        self.mean = self.weights @ samples
