"""Auxiliary particle filter (Pitt and Shephard 1999)."""

import numpy as np


def log_kernel(residuals, covariance):
    return -0.5 * np.sum(residuals @ np.linalg.inv(covariance) * residuals, axis=1)


def normalised(log_weights):
    weights = np.exp(log_weights - np.max(log_weights))
    return weights / np.sum(weights)


class AuxiliaryParticleFilter:
    """Chooses the parents with the new observation in hand.

    `predict` makes an ordinary forecast, which stands if no observation follows. `update` goes
    back to the parents, selects among them by looking ahead, and forecasts them afresh.
    """

    def __init__(self, problem, rng, n_particles=1500):
        self.problem = problem
        self.rng = rng
        self.n_particles = n_particles
        self.ensemble = problem.sample_initial(rng, n_particles)
        self.log_weights = np.zeros(n_particles)
        self.parents = self.ensemble

    @property
    def weights(self):
        return normalised(self.log_weights)

    @property
    def mean(self):
        return self.weights @ self.ensemble

    def predict(self):
        self.parents = self.ensemble
        self.ensemble = self.problem.forecast(self.parents, self.rng)

    def update(self, observation):
        problem = self.problem

        # First stage. The look-ahead density is widened by the effect of the model noise, or
        # the second-stage weights would have heavy tails.
        look_ahead = problem.observe(problem.step(self.parents))
        scatter = problem.observe(self.ensemble) - look_ahead
        widened = problem.R + scatter.T @ scatter / self.n_particles
        first_stage = log_kernel(observation - look_ahead, widened)
        ancestors = self.select(normalised(self.log_weights + first_stage))

        # Second stage.
        self.ensemble = problem.forecast(self.parents[ancestors], self.rng)
        likelihood = log_kernel(observation - problem.observe(self.ensemble), problem.R)
        self.log_weights = likelihood - first_stage[ancestors]

    def select(self, probabilities):
        """Systematic resampling."""
        comb = (np.arange(self.n_particles) + self.rng.uniform()) / self.n_particles
        return np.digitize(comb, np.cumsum(probabilities)[:-1])
