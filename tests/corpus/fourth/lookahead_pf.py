"""Auxiliary particle filter. The parents are picked with a tempered look at the observation."""

import numpy as np
from scipy.special import logsumexp


class AuxiliaryPF:
    def __init__(self, problem, rng, M=1500, temper=0.4):
        self.ssm, self.rng, self.M, self.temper = problem, rng, M, temper
        self.ensemble = problem.sample_initial(rng, M)
        self.logw = np.full(M, -np.log(M))

    @property
    def weights(self):
        return np.exp(self.logw)

    @property
    def mean(self):
        return self.weights @ self.ensemble

    def predict(self):
        self.parents = self.ensemble
        self.ensemble = self.ssm.forecast(self.parents, self.rng)

    def update(self, y):
        look = self.temper * self.ssm.log_likelihood(y, self.ssm.step(self.parents))
        first = self.logw + look
        chance = np.exp(first - logsumexp(first))
        a = self.rng.choice(self.M, size=self.M, p=chance / chance.sum())
        self.ensemble = self.ssm.forecast(self.parents[a], self.rng)
        second = self.ssm.log_likelihood(y, self.ensemble) - look[a]
        self.logw = second - logsumexp(second)
