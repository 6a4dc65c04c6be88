import numpy as np


def sym_power(matrix, power):
    w, v = np.linalg.eigh(matrix)
    return (v * np.maximum(w, 0) ** power) @ v.T


class NETFHybrid:
    """Moment-matching particle step on part of the likelihood, then an ETKF on the remainder."""

    def __init__(self, problem, rng, members=100, pf_share=0.3):
        self.problem, self.rng, self.share = problem, rng, pf_share
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        precision = np.linalg.inv(self.problem.R)
        self.netf(observation, self.share * precision)
        self.etkf(observation, (1 - self.share) * precision)

    def netf(self, y, precision):
        E = self.ensemble
        N = len(E)
        d = y - self.problem.observe(E)
        cost = np.einsum("ki,ij,kj->k", d, precision, d) / 2
        w = np.exp(cost.min() - cost)
        w /= w.sum()
        T = sym_power(N * (np.diag(w) - np.outer(w, w)), 0.5)
        spin, r = np.linalg.qr(np.column_stack([np.ones(N), self.rng.normal(size=(N, N - 1))]))
        spin = (spin * np.sign(np.diag(r)))[:, 1:]
        fixed = np.linalg.qr(np.column_stack([np.ones(N), np.eye(N, N - 1)]))[0][:, 1:]
        self.ensemble = w @ E + spin @ (fixed.T @ (T @ (E - self.mean)))

    def etkf(self, y, precision):
        N = len(self.ensemble)
        X = self.ensemble - self.mean
        Z = self.problem.observe(self.ensemble)
        Y = Z - Z.mean(axis=0)
        A = np.eye(N) + Y @ precision @ Y.T / (N - 1)
        shift = np.linalg.solve(A, Y @ precision @ (y - Z.mean(axis=0))) / (N - 1)
        self.ensemble = self.mean + (shift + sym_power(A, -0.5)) @ X
