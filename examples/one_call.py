import numpy as np


class Kalman:
    """The Kalman filter, with the forecast and the analysis in one call."""

    def __init__(self, problem, rng):
        self.problem = problem
        self.mean, self.covariance = problem.initial_mean, problem.initial_covariance

    def step(self, observation):
        F, Q = self.problem.F, self.problem.Q
        mean, P = self.problem.step(self.mean), F @ self.covariance @ F.T + Q
        if observation.size:  # it is empty if nothing was observed
            H, R = self.problem.H, self.problem.R
            gain = np.linalg.solve(H @ P @ H.T + R, H @ P).T
            mean = mean + gain @ self.problem.observation_difference(observation, H @ mean)
            kept = np.eye(len(mean)) - gain @ H
            P = kept @ P @ kept.T + gain @ R @ gain.T
        self.mean, self.covariance = mean, P
