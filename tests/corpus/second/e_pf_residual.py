import numpy as np
from scipy.stats import multivariate_normal


def residual_resample(weights, rng):
    """Indices by Liu and Chen's scheme: the whole copies first, the rest at random."""
    n = len(weights)
    copies = np.floor(n * weights).astype(int)
    missing = n - copies.sum()
    if missing > 0:
        leftover = n * weights - copies
        copies += rng.multinomial(missing, leftover / leftover.sum())
    return np.repeat(np.arange(n), copies)


class ResidualSIR:
    """Sampling importance resampling. Resamples at every update, so the cloud has no weights."""

    def __init__(self, problem, rng, num_particles=1500):
        self.problem = problem
        self.rng = rng
        self.particles = problem.sample_initial(rng, num_particles)
        self.estimate(np.ones(num_particles))

    def estimate(self, weights):
        self.mean = np.average(self.particles, axis=0, weights=weights)
        spread = self.particles - self.mean
        self.covariance = (weights * spread.T) @ spread / weights.sum()

    def predict(self):
        self.particles = self.problem.forecast(self.particles, self.rng)
        self.estimate(np.ones(len(self.particles)))

    def update(self, z):
        expected = self.problem.observe(self.particles)
        loglik = multivariate_normal(mean=z, cov=self.problem.R).logpdf(expected)
        weights = np.exp(loglik - loglik.max())
        weights /= weights.sum()
        self.estimate(weights)
        self.particles = self.particles[residual_resample(weights, self.rng)]
