"""Constant-gain filter: the limit of the Kalman gain, used from the first cycle on."""

import numpy as np
from scipy.linalg import solve_discrete_are

from filterbench import Unsuitable


class SteadyGain:
    accuracy = "approximate"

    def __init__(self, problem, rng):
        self.problem = problem
        self.F = problem.F
        if not problem.Q.any():
            raise Unsuitable("without process noise the gain of a stable model decays to zero")
        self.mean = problem.initial_mean
        self.gains = {}

    def gain(self, H, R):
        key = (H.tobytes(), R.tobytes())
        if key not in self.gains:
            try:
                P = solve_discrete_are(self.F.T, H.T, self.problem.Q, R)
            except np.linalg.LinAlgError as error:
                raise Unsuitable("the Riccati equation has no steady solution") from error
            self.gains[key] = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        return self.gains[key]

    def predict(self):
        self.mean = self.problem.step(self.mean)

    def update(self, y):
        H = self.problem.H
        self.mean = self.mean + self.gain(H, self.problem.R) @ (y - H @ self.mean)
