import numpy as np
from scipy.special import softmax


def residual_resample(w, rng):
    n = len(w)
    copies = np.floor(n * w).astype(int)
    left = n - copies.sum()
    if left > 0:
        remainder = n * w - copies
        copies += rng.multinomial(left, remainder / remainder.sum())
    return np.repeat(np.arange(n), copies)


class ResidualPF:
    """A particle filter for Gaussian sensors, which resamples after every measurement."""

    ddof = 0

    def __init__(self, problem, rng, members=800):
        self.problem = problem
        self.rng = rng
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.problem.state_mean(self.ensemble)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        expected = self.problem.observe(self.ensemble)
        err = self.problem.observation_difference(observation, expected)
        precision = np.linalg.inv(self.problem.R)
        mahalanobis = np.einsum("ni,ij,nj->n", err, precision, err)
        w = softmax(-0.5 * mahalanobis)
        self.diagnostics = {"ess": 1 / float(w @ w)}
        self.ensemble = self.ensemble[residual_resample(w, self.rng)]
