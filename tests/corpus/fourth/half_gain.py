"""The deterministic EnKF, which updates the anomalies with half of the gain."""

import numpy as np


class DEnKF:
    accuracy = "approximate"

    def __init__(self, problem, rng, members=30, inflation=1.01):
        self.problem, self.rng, self.inflation = problem, rng, inflation
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, y):
        m = len(self.ensemble)
        x, HE = self.mean, self.problem.observe(self.ensemble)
        A, HA = self.ensemble - x, HE - HE.mean(axis=0)
        K = A.T @ HA @ np.linalg.inv(HA.T @ HA + (m - 1) * self.problem.R)
        xa = x + K @ (y - HE.mean(axis=0))
        Aa = A - 0.5 * HA @ K.T
        self.ensemble = xa + self.inflation * Aa
