import numpy as np
from scipy.stats import multivariate_normal


class PlainSIR:
    """Gordon, Salmond and Smith (1993): weight, then resample, at every observation."""

    def __init__(self, problem, rng, num_particles=2000):
        self.problem = problem
        self.rng = rng
        self.num_particles = num_particles
        self.particles = rng.multivariate_normal(
            problem.initial_mean, problem.initial_covariance, num_particles
        )
        self.estimate(np.ones(num_particles))

    def estimate(self, w):
        self.mean = np.average(self.particles, axis=0, weights=w)
        d = self.particles - self.mean
        self.covariance = (w[:, None] * d).T @ d / w.sum()

    def predict(self):
        self.particles = self.problem.forecast(self.particles, self.rng)
        self.estimate(np.ones(self.num_particles))

    def update(self, z):
        # how well does each particle explain the measurement?
        z_pred = self.problem.observe(self.particles)
        log_p = multivariate_normal(mean=z, cov=self.problem.R).logpdf(z_pred)
        w = np.exp(log_p - log_p.max())
        w /= w.sum()
        self.estimate(w)

        # multinomial resampling
        chosen = self.rng.choice(self.num_particles, size=self.num_particles, p=w)
        self.particles = self.particles[chosen]
