import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal


class ESSParticles:
    """Importance sampling in log weights; systematic resampling before a forecast when needed."""

    def __init__(self, problem, rng, members=1000, min_ess=0.5):
        self.problem, self.rng, self.min_ess = problem, rng, min_ess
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
        return {"ess": 1 / np.sum(self.weights**2)}

    def predict(self):
        N = len(self.logw)
        if self.diagnostics["ess"] < self.min_ess * N:
            comb = (self.rng.random() + np.arange(N)) / N
            parents = np.searchsorted(np.cumsum(self.weights), comb).clip(max=N - 1)
            self.ensemble = self.ensemble[parents]
            self.logw = np.full(N, -np.log(N))
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        law = multivariate_normal(observation, self.problem.R)
        logw = self.logw + law.logpdf(self.problem.observe(self.ensemble))
        self.logw = logw - logsumexp(logw)
