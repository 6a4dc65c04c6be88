"""Particle filter with a locally linearised proposal (Doucet, Godsill and Andrieu 2000).

Each particle is drawn from an extended Kalman update of its own transition density, and its
weight is multiplied by likelihood x transition / proposal.
"""

import numpy as np

import filterbench


def log_normal(x, mean, cov):
    """Log density of a normal law, without the constant in 2 pi."""
    d = x - mean
    return -0.5 * (d @ np.linalg.solve(cov, d) + np.linalg.slogdet(cov)[1])


class LinearisedProposalPF:
    def __init__(self, problem, rng, members=200):
        self.problem = problem
        self.rng = rng
        self.members = members
        self.Q = problem.Q
        if np.linalg.matrix_rank(self.Q) < problem.size:
            raise filterbench.Unsuitable("the transition has no density, as Q is singular")
        if not np.allclose(problem.noise_along(problem.initial_mean), self.Q):
            raise filterbench.Unsuitable("the transition density is not Gaussian")
        self.ensemble = problem.sample_initial(rng, members)
        self.weights = np.full(members, 1.0 / members)
        self.mean = self.ensemble.mean(axis=0)

    def resample(self):
        """Stratified resampling, in one walk along the cumulative weights."""
        picked = []
        j = 0
        total = self.weights[0]
        for i in range(self.members):
            u = (i + self.rng.random()) / self.members
            while total < u and j < self.members - 1:
                j += 1
                total += self.weights[j]
            picked.append(j)
        self.ensemble = self.ensemble[picked]
        self.weights = np.full(self.members, 1.0 / self.members)

    def predict(self):
        self.resample()
        self.centres = self.problem.step(self.ensemble)
        shocks = self.rng.standard_normal(self.centres.shape)
        self.ensemble = self.centres + shocks @ np.linalg.cholesky(self.Q).T
        self.mean = self.weights @ self.ensemble

    def update(self, y):
        h, Q, R = self.problem.observe, self.Q, self.problem.R
        Q_inv, R_inv = np.linalg.inv(Q), np.linalg.inv(R)
        log_w = np.log(self.weights)
        for i, centre in enumerate(self.centres):
            H = self.problem.observation_jacobian(centre)
            cov = np.linalg.inv(Q_inv + H.T @ R_inv @ H)
            mode = centre + cov @ H.T @ R_inv @ (y - h(centre))
            x = mode + np.linalg.cholesky(cov) @ self.rng.standard_normal(len(mode))
            log_w[i] += log_normal(y, h(x), R)
            log_w[i] += log_normal(x, centre, Q)
            log_w[i] -= log_normal(x, mode, cov)
            self.ensemble[i] = x
        w = np.exp(log_w - log_w.max())
        self.weights = w / w.sum()
        self.mean = self.weights @ self.ensemble
