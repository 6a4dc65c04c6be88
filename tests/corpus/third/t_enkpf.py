"""Ensemble Kalman particle filter (Frei and Kuensch 2013) with a fixed bridging parameter."""

import numpy as np


class EnKPF:
    def __init__(self, problem, rng, members=300, gamma=0.5):
        self.problem, self.rng, self.gamma = problem, rng, gamma
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, y):
        H, R, g, x = self.problem.H, self.problem.R, self.gamma, self.ensemble
        N = len(x)

        def gain(P):
            return np.linalg.solve(H @ P @ H.T + R, H @ P).T

        def errors():
            return self.rng.multivariate_normal(np.zeros(len(y)), R, N)

        # Kalman step with the likelihood to the power gamma: a mixture N(nu_i, Q)
        K1 = gain(g * np.atleast_2d(np.cov(x, rowvar=False)))
        nu = x + (y - x @ H.T) @ K1.T
        Q = K1 @ R @ K1.T / g

        # particle step with the rest
        d = y - nu @ H.T
        S = H @ Q @ H.T + R / (1 - g)
        logw = -0.5 * (d * np.linalg.solve(S, d.T).T).sum(axis=1)
        cdf = np.exp(logw - logw.max()).cumsum()
        index = np.searchsorted(cdf / cdf[-1], (np.arange(N) + self.rng.uniform()) / N)
        x = nu[index] + errors() @ K1.T / np.sqrt(g)
        K2 = gain((1 - g) * Q)
        self.ensemble = x + (y + errors() / np.sqrt(1 - g) - x @ H.T) @ K2.T
