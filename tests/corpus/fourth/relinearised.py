import logging

import numpy as np

log = logging.getLogger(__name__)


class IteratedEKF:
    """An EKF whose update is a Gauss-Newton search for the posterior mode."""

    def __init__(self, problem, rng, max_iter=8, tol=1e-9):
        self.model = problem
        self.max_iter = max_iter
        self.tol = tol
        self.mean = np.copy(problem.initial_mean)
        self.covariance = np.copy(problem.initial_covariance)

    def predict(self):
        F = self.model.jacobian(self.mean)
        self.covariance = F @ self.covariance @ F.T + self.model.noise_along(self.mean)
        self.mean = self.model.step(self.mean)

    def update(self, y):
        prior, P = self.mean, self.covariance
        guess = prior
        for count in range(1, self.max_iter + 1):
            H = self.model.observation_jacobian(guess)
            K = np.linalg.solve(H @ P @ H.T + self.model.R, H @ P).T
            misfit = self.model.observation_difference(y, self.model.observe(guess))
            better = prior + K @ (misfit - H @ (prior - guess))
            change = np.linalg.norm(better - guess)
            guess = better
            if change < self.tol:
                log.debug("converged after %d iterations", count)
                break
        self.mean = guess
        P = P - K @ H @ P
        self.covariance = 0.5 * (P + P.T)
