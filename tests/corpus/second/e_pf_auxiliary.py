"""Auxiliary particle filter (Pitt and Shephard 1999)."""

import numpy as np
from scipy.special import softmax


def log_gaussian(residuals, covariance):
    """Log density of each row, up to a constant."""
    return -0.5 * (residuals * np.linalg.solve(covariance, residuals.T).T).sum(axis=1)


class AuxiliaryPF:
    """Parents are chosen by how well their noise-free forecasts explain the observation.

    The first stage widens R by the linearised effect of the model noise, which keeps the
    second-stage weights from becoming heavy-tailed.
    """

    ddof = 0

    def __init__(self, problem, rng, particles=2000):
        self.problem = problem
        self.rng = rng
        self.count = particles
        self.ensemble = problem.sample_initial(rng, particles)
        self.log_weights = np.zeros(particles)
        self.parents = None

    @property
    def weights(self):
        return softmax(self.log_weights)

    @property
    def mean(self):
        return np.dot(self.weights, self.ensemble)

    def predict(self):
        # A plain forecast, which stands if nothing is observed in this cycle.
        self.parents = self.ensemble
        self.ensemble = self.problem.forecast(self.parents, self.rng)

    def update(self, y):
        pb = self.problem

        # First stage: look ahead, and draw the parents (multinomial resampling).
        J = pb.observation_jacobian(self.mean)
        look_ahead = log_gaussian(y - pb.observe(pb.step(self.parents)), pb.R + J @ pb.Q @ J.T)
        first_stage = softmax(self.log_weights + look_ahead)
        chosen = self.rng.choice(self.count, size=self.count, p=first_stage)

        # Second stage: propagate them, and correct for the look-ahead.
        self.ensemble = pb.forecast(self.parents[chosen], self.rng)
        likelihood = log_gaussian(y - pb.observe(self.ensemble), pb.R)
        self.log_weights = likelihood - look_ahead[chosen]
