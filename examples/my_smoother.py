from collections import deque

import numpy as np


class MySmoother:
    """An ensemble Kalman smoother with perturbed observations."""

    def __init__(self, problem, rng, members=40, lag=4):
        self.problem, self.rng = problem, rng
        self.kept = deque([problem.sample_initial(rng, members)], maxlen=lag + 1)

    @property
    def ensemble(self):
        return self.kept[-1]

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.kept.append(self.problem.forecast(self.ensemble, self.rng))

    def update(self, observation):
        R, members = self.problem.R, len(self.ensemble)
        observed = self.problem.observe(self.ensemble)
        Y = observed - observed.mean(axis=0)
        misfits = self.rng.multivariate_normal(observation, R, members) - observed
        weights = misfits @ np.linalg.solve(Y.T @ Y + (members - 1) * R, Y.T)
        for ensemble in self.kept:
            ensemble += weights @ (ensemble - ensemble.mean(axis=0))

    def smoothed(self, back):
        ensemble = self.kept[-1 - back]
        return ensemble.mean(axis=0), ensemble.std(axis=0, ddof=1)
