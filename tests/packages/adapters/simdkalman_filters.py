"""simdkalman's Kalman filter and smoother, from its primitives, whose vectors are columns."""

import numpy as np
from simdkalman import primitives


class KalmanSmoother:
    def __init__(self, problem, rng):
        self.problem = problem
        self.column, self.covariance = problem.initial_mean[:, None], problem.initial_covariance
        self.past = []

    @property
    def mean(self):
        return self.column[:, 0]

    def predict(self):
        F, Q = self.problem.F, self.problem.Q
        control = self.problem.step(np.zeros(self.problem.size))[:, None]
        self.past.append((self.column, self.covariance, F, Q, control))
        column, self.covariance = primitives.predict(self.column, self.covariance, F, Q)
        self.column = column + control  # simdkalman has no control term

    def update(self, observation):
        self.column, self.covariance = primitives.update(
            self.column, self.covariance, self.problem.H, self.problem.R, observation[:, None]
        )

    def smoothed(self, back):
        column, covariance = self.column, self.covariance
        for *analysis, F, Q, control in self.past[::-1][:back]:
            column, covariance = primitives.smooth(*analysis, F, Q, column - control, covariance)
        return column[:, 0], np.sqrt(covariance.diagonal())
