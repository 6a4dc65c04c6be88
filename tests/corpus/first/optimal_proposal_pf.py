"""Particle filter that samples p(x_k | x_{k-1}, y_k), for additive noise and a linear H."""

import numpy as np

from filterbench import Unsuitable


class OptimalProposalPF:
    ddof = 0

    def __init__(self, problem, rng, members=500, threshold=0.5):
        if not np.any(problem.Q):
            raise Unsuitable("the optimal proposal needs model noise")
        if not np.allclose(problem.noise_along(problem.initial_mean), problem.Q):
            raise Unsuitable("the model noise must be additive over a cycle")
        self.problem, self.rng, self.N, self.threshold = problem, rng, members, threshold
        self.ensemble = problem.sample_initial(rng, members)
        self.weights = np.ones(members) / members

    @property
    def mean(self):
        return self.weights @ self.ensemble

    def noise(self, cov):
        return self.rng.multivariate_normal(np.zeros(len(cov)), cov, self.N)

    def predict(self):
        self.fx = self.problem.step(self.ensemble)
        self.ensemble = self.fx + self.noise(self.problem.Q)

    def update(self, y):
        H, Q, R = self.problem.H, self.problem.Q, self.problem.R
        S = H @ Q @ H.T + R
        K = np.linalg.solve(S, H @ Q).T
        J = np.eye(len(Q)) - K @ H
        P = J @ Q @ J.T + K @ R @ K.T

        d = y - self.fx @ H.T
        logl = -0.5 * (d * np.linalg.solve(S, d.T).T).sum(axis=1)
        w = self.weights * np.exp(logl - logl.max())
        w /= w.sum()
        centres = self.fx + d @ K.T

        # The weights do not depend on the new draw, so resampling can come before it.
        if 1 / (w @ w) < self.threshold * self.N:
            centres = np.repeat(centres, self.rng.multinomial(self.N, w), axis=0)
            w = np.ones(self.N) / self.N
        self.ensemble, self.weights = centres + self.noise(P), w
