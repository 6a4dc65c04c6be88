import numpy as np
from scipy import linalg


class ETKF:
    """Ensemble transform Kalman filter, by an SVD of the whitened anomalies."""

    def __init__(self, problem, rng, members=24, inflation=1.0):
        self.problem = problem
        self.rng = rng
        self.inflation = inflation
        self.ensemble = problem.sample_initial(rng, members)

    @property
    def mean(self):
        return self.problem.state_mean(self.ensemble)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        pb = self.problem
        N = len(self.ensemble)
        centre = self.mean
        X = pb.state_difference(self.ensemble, centre)
        predicted = pb.observe(self.ensemble)
        y_mean = pb.observation_mean(predicted)
        whiten = linalg.inv(linalg.cholesky(pb.R, lower=True)) / np.sqrt(N - 1)
        S = pb.observation_difference(predicted, y_mean) @ whiten.T
        d = whiten @ pb.observation_difference(observation, y_mean)
        U, s, Vt = linalg.svd(S, full_matrices=False)
        w = U @ (s / (1 + s**2) * (Vt @ d))
        shrink = 1 / np.sqrt(1 + s**2) - 1
        anomalies = X + (U * shrink) @ (U.T @ X)
        self.ensemble = centre + w @ X + self.inflation * anomalies
