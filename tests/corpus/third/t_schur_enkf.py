from functools import cache

import numpy as np


@cache
def ring_correlation(n, length):
    """Gaussian in the chord between indices on a circle, which keeps it positive definite."""
    i = np.arange(n)
    chord = n / np.pi * np.sin(np.pi * np.abs(i[:, None] - i) / n)
    return np.exp(-0.5 * (chord / length) ** 2)


class SchurEnKF:
    """Perturbed observations, with the sample covariance tapered in state space."""

    def __init__(self, problem, rng, n_ens=40, corr_length=6.0, infl=1.03):
        self.problem, self.rng, self.infl = problem, rng, infl
        self.mask = ring_correlation(problem.size, corr_length)
        self.ensemble = problem.sample_initial(rng, n_ens)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, obs):
        H, R = self.problem.H, self.problem.R
        X = self.infl * (self.ensemble - self.mean)
        E = self.mean + X
        P = X.T @ X / (len(X) - 1)
        B = self.mask * P
        S = H @ B @ H.T + R
        D = self.rng.multivariate_normal(obs, R, size=len(E))
        self.ensemble = E + (D - E @ H.T) @ np.linalg.solve(S, H @ B)
