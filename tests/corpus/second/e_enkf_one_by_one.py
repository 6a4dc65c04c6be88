import numpy as np
import scipy.linalg as sla


class OneByOneEnKF:
    # Stochastic EnKF that takes the observations one at a time. They are whitened first, and
    # the predicted observations ride along as extra state variables.

    def __init__(self, problem, rng, members=60, inflation=1.0):
        self.problem = problem
        self.rng = rng
        self.N = members
        self.inflation = inflation
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.ensemble.sum(axis=0) / self.N

    @property
    def covariance(self):
        return np.atleast_2d(np.cov(self.ensemble, rowvar=False))

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        n = self.problem.size
        L = np.linalg.cholesky(self.problem.R)
        obs = sla.solve_triangular(L, observation, lower=True)
        pred = sla.solve_triangular(L, self.problem.observe(self.ensemble).T, lower=True).T
        joint = np.hstack([self.ensemble, pred])

        for j in range(len(obs)):
            hx = joint[:, n + j]
            dev = joint - joint.mean(axis=0)
            cov = dev.T @ dev[:, n + j] / (self.N - 1)
            gain = cov / (cov[n + j] + 1.0)
            eps = self.rng.normal(size=self.N)
            joint = joint + np.outer(obs[j] + eps - hx, gain)

        xa = joint[:, :n]
        centre = xa.mean(axis=0)
        self.ensemble = centre + self.inflation * (xa - centre)
