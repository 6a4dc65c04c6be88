"""Textbook EnKF: the full sample covariance, an observation matrix, and loops over members."""

import numpy as np

from filterbench import Unsuitable


class TextbookEnKF:
    def __init__(self, problem, rng, ensemble_size=100):
        x0 = problem.initial_mean
        if not np.allclose(problem.noise_along(x0), problem.Q, rtol=1e-6, atol=1e-12):
            raise Unsuitable("the model noise must be additive at the end of the cycle")
        self.problem = problem
        self.rng = rng
        self.states = list(problem.sample_initial(rng, ensemble_size))
        self.compute_statistics()

    def compute_statistics(self):
        count = len(self.states)
        self.mean = sum(self.states) / count
        self.covariance = np.zeros((self.problem.size, self.problem.size))
        for state in self.states:
            deviation = state - self.mean
            self.covariance += np.outer(deviation, deviation) / (count - 1)

    def draw(self, covariance):
        """One zero-mean Gaussian vector for each member."""
        zero = np.zeros(len(covariance))
        return self.rng.multivariate_normal(zero, covariance, len(self.states))

    def predict(self):
        process_noise = self.draw(self.problem.Q)
        for i, state in enumerate(self.states):
            self.states[i] = self.problem.step(state) + process_noise[i]
        self.compute_statistics()

    def update(self, measurement):
        H = self.problem.H
        R = self.problem.R
        P = self.covariance
        kalman_gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)

        measurement_noise = self.draw(R)
        for i, state in enumerate(self.states):
            innovation = measurement + measurement_noise[i] - H @ state
            self.states[i] = state + kalman_gain @ innovation
        self.compute_statistics()
