import numpy as np


class MyFilter:
    """An ensemble Kalman filter with perturbed observations."""

    def __init__(self, problem, rng, members=20, inflation=1.0):
        self.problem, self.rng, self.inflation = problem, rng, inflation
        self.ensemble = problem.sample_initial(rng, members)  # (members, n)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        R, members = self.problem.R, len(self.ensemble)
        observed = self.problem.observe(self.ensemble)
        X, Y = self.ensemble - self.mean, observed - observed.mean(axis=0)
        gain = np.linalg.solve(Y.T @ Y + (members - 1) * R, Y.T @ X).T
        perturbed = self.rng.multivariate_normal(observation, R, members)
        self.ensemble = self.ensemble + (perturbed - observed) @ gain.T
        self.ensemble += (self.inflation - 1) * (self.ensemble - self.mean)
