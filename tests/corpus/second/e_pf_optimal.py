"""Particle filter with the optimal proposal p(x_k | x_k-1, y_k) (Doucet et al. 2000)."""

import numpy as np

from filterbench import Unsuitable


class OptimalProposalPF:
    """For additive Gaussian model noise and a linear observation operator."""

    ddof = 0

    def __init__(self, problem, rng, members=1000, n_eff_ratio=0.5):
        self.Q = problem.Q
        if not self.Q.any():
            raise Unsuitable("the optimal proposal needs model noise")
        if not np.allclose(problem.noise_along(problem.initial_mean), self.Q, atol=1e-12):
            raise Unsuitable("the model noise is not additive over a cycle")
        self.problem = problem
        self.rng = rng
        self.min_n_eff = n_eff_ratio * members
        self.ensemble = problem.sample_initial(rng, members)
        self.weights = np.full(members, 1.0 / members)

    @property
    def mean(self):
        return np.sum(self.weights[:, None] * self.ensemble, axis=0)

    def _noise(self, cov):
        values, vectors = np.linalg.eigh(cov)
        scaled = self.rng.standard_normal(self.ensemble.shape) * np.sqrt(np.maximum(values, 0))
        return scaled @ vectors.T

    def _systematic(self):
        N = len(self.weights)
        u = self.rng.uniform(0, 1 / N)
        index = np.empty(N, dtype=int)
        j, total = 0, self.weights[0]
        for i in range(N):
            while total < u + i / N and j < N - 1:
                j += 1
                total += self.weights[j]
            index[i] = j
        return index

    def predict(self):
        if 1.0 / np.square(self.weights).sum() < self.min_n_eff:
            self.ensemble = self.ensemble[self._systematic()]
            self.weights = np.full_like(self.weights, 1.0 / len(self.weights))
        self.drift = self.problem.step(self.ensemble)
        self.ensemble = self.drift + self._noise(self.Q)

    def update(self, y):
        H, R, Q = self.problem.H, self.problem.R, self.Q
        S = H @ Q @ H.T + R
        K = np.linalg.solve(S, H @ Q).T
        innovations = y - self.drift @ H.T
        self.ensemble = self.drift + innovations @ K.T + self._noise(Q - K @ S @ K.T)

        # The weight is p(y_k | x_k-1), whatever was drawn.
        q = np.sum(innovations.T * np.linalg.solve(S, innovations.T), axis=0)
        weights = self.weights * np.exp(-0.5 * (q - q.min()))
        self.weights = weights / weights.sum()
