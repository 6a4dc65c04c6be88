"""A stochastic EnKF forwards, and a regression of each ensemble on the next backwards."""

import numpy as np


def anomalies(E):
    return E - E.mean(axis=0)


class EnsembleRTS:
    def __init__(self, problem, rng, members=60, lag=4):
        self.problem = problem
        self.rng = rng
        self.lag = lag
        self.ensemble = problem.sample_initial(rng, members)
        self.history = []  # pairs of an analysis and the forecast that was made from it

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        analysis = self.ensemble.copy()
        self.ensemble = np.array(self.problem.forecast(self.ensemble, self.rng))
        self.history.append((analysis, self.ensemble.copy()))
        del self.history[: -self.lag - 1]

    def update(self, observation):
        N, R = len(self.ensemble), self.problem.R
        simulated = self.problem.observe(self.ensemble)
        X, Y = anomalies(self.ensemble), anomalies(simulated)
        gain_t = np.linalg.solve(Y.T @ Y / (N - 1) + R, Y.T @ X / (N - 1))
        perturbed = self.rng.multivariate_normal(observation, R, size=N)
        self.ensemble += (perturbed - simulated) @ gain_t

    def smoothed(self, back):
        E = self.ensemble
        for i in range(1, back + 1):
            analysis, forecast = self.history[-i]
            J = np.linalg.lstsq(anomalies(forecast), anomalies(analysis), rcond=1e-10)[0]
            E = analysis + (E - forecast) @ J
        return E.mean(axis=0), E.std(axis=0, ddof=1)
