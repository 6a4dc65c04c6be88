"""Particles drawn from p(x_k | x_{k-1}, y_k), for additive noise and a linear operator."""

import numpy as np


def gaussian_rows(rng, cov, count):
    lam, vec = np.linalg.eigh(cov)
    return (rng.standard_normal((count, len(cov))) * np.sqrt(np.maximum(lam, 0))) @ vec.T


class OptimalProposalPF:
    def __init__(self, problem, rng, members=600):
        self.problem, self.rng, self.count = problem, rng, members
        self.ensemble = problem.sample_initial(rng, members)
        self.weights = np.full(members, 1 / members)

    @property
    def mean(self):
        return self.ensemble.T @ self.weights

    def predict(self):
        if np.ptp(self.weights) > 0:
            strata = (np.arange(self.count) + self.rng.random(self.count)) / self.count
            picks = np.digitize(strata, np.cumsum(self.weights)[:-1])
            self.ensemble = self.ensemble[picks]
            self.weights = np.full(self.count, 1 / self.count)
        self.Q = self.problem.Q
        self.centres = self.problem.step(self.ensemble)
        self.ensemble = self.centres + gaussian_rows(self.rng, self.Q, self.count)

    def update(self, y):
        H, R, Q = self.problem.H, self.problem.R, self.Q
        S = H @ Q @ H.T + R
        K = np.linalg.solve(S, H @ Q).T
        d = y - self.centres @ H.T
        spread = Q - K @ S @ K.T
        self.ensemble = self.centres + d @ K.T + gaussian_rows(self.rng, spread, self.count)
        cost = 0.5 * np.sum(d * np.linalg.solve(S, d.T).T, axis=1)
        w = self.weights * np.exp(cost.min() - cost)
        self.weights = w / w.sum()
