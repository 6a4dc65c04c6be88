"""Ensemble Kalman smoother: each analysis transform is applied to the stored ensembles too."""

import numpy as np


class LaggedEnKS:
    def __init__(self, problem, rng, Ne=30, lag=3):
        self.problem, self.rng, self.Ne, self.lag = problem, rng, Ne, lag
        self.window = [problem.sample_initial(rng, Ne)]

    @property
    def ensemble(self):
        return self.window[-1]

    @property
    def mean(self):
        return self.window[-1].mean(0)

    def predict(self):
        self.window.append(self.problem.forecast(self.window[-1].copy(), self.rng))
        if len(self.window) > self.lag + 1:
            self.window.pop(0)

    def update(self, y):
        Eo = self.problem.observe(self.ensemble)
        Y = Eo - Eo.mean(0)
        YRi = np.linalg.solve(self.problem.R, Y.T).T
        d, V = np.linalg.eigh(YRi @ Y.T + (self.Ne - 1) * np.eye(self.Ne))
        w = (V / d) @ V.T @ YRi @ (y - Eo.mean(0))
        T = (V / np.sqrt(d)) @ V.T * np.sqrt(self.Ne - 1)
        for k, E in enumerate(self.window):
            mu = E.mean(0)
            self.window[k] = mu + (w + T) @ (E - mu)

    def smoothed(self, back):
        E = self.window[-1 - back]
        return E.mean(0), E.std(0, ddof=1)
