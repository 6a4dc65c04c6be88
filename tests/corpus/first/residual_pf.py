"""Sequential importance sampling, with residual resampling when the entropy gets low."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax, xlogy


def residual_resample(weights, rng):
    """Indices of the survivors (Liu and Chen 1998)."""
    count = len(weights)
    copies = np.floor(count * weights).astype(int)
    missing = count - copies.sum()
    if missing > 0:
        leftover = count * weights - copies
        copies += rng.multinomial(missing, leftover / leftover.sum())
    return np.repeat(np.arange(count), copies)


class ResidualPF:
    def __init__(self, problem, rng, members=800, max_divergence=0.3):
        self.problem = problem
        self.rng = rng
        self.max_divergence = max_divergence
        self.ensemble = problem.sample_initial(rng, members)
        self.weights = np.ones(members) / members
        self.diagnostics = {}

    @property
    def mean(self):
        return np.average(self.ensemble, axis=0, weights=self.weights)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        count = len(self.weights)
        errors = observation - self.problem.observe(self.ensemble)
        factor = np.linalg.cholesky(self.problem.R)
        white = solve_triangular(factor, errors.T, lower=True)
        misfit = np.sum(white**2, axis=0)
        with np.errstate(divide="ignore"):
            self.weights = softmax(np.log(self.weights) - misfit / 2)

        divergence = np.log(count) + xlogy(self.weights, self.weights).sum()
        self.diagnostics = {"weight_divergence": divergence}
        if divergence > self.max_divergence:
            survivors = residual_resample(self.weights, self.rng)
            self.ensemble = self.ensemble[survivors]
            self.weights = np.full(count, 1 / count)
