"""FilterPy's filters, as its documentation uses them. They suit every release that is checked."""

import numpy as np
from filterpy import kalman

from filterbench import Unsuitable


class Adapter:
    """FilterPy keeps its estimate in `x` and `P`, and fixes the number of observations."""

    def start(self, problem, inner):
        self.problem, self.inner, self.quantities = problem, inner, len(problem.R)
        inner.x, inner.P = problem.initial_mean.copy(), problem.initial_covariance.copy()

    @property
    def mean(self):
        return self.inner.x

    @property
    def covariance(self):
        return self.inner.P

    def predict(self):
        self.inner.Q = self.problem.Q
        self.inner.predict()

    def update(self, observation):
        if len(observation) != self.quantities:
            raise Unsuitable("FilterPy fixes the number of observations")
        self.inner.R = self.problem.R
        self.inner.update(observation)

    def model(self, state, _dt):
        return self.problem.step(state)


class Linear(Adapter):
    def predict(self):
        problem, inner = self.problem, self.inner
        inner.F, inner.Q, inner.B = problem.F, problem.Q, np.eye(problem.size)
        inner.predict(u=problem.step(np.zeros(problem.size)))

    def update(self, observation):
        self.inner.H = self.problem.H
        super().update(observation)


class KalmanFilter(Linear):
    def __init__(self, problem, rng):
        self.start(problem, kalman.KalmanFilter(problem.size, len(problem.R)))


class SquareRootKalmanFilter(Linear):
    def __init__(self, problem, rng):
        self.start(problem, kalman.SquareRootKalmanFilter(problem.size, len(problem.R)))


class UnscentedKalmanFilter(Adapter):
    def __init__(self, problem, rng, alpha=1.0, beta=2.0, kappa=0.0):
        points = kalman.MerweScaledSigmaPoints(problem.size, alpha, beta, kappa)
        inner = kalman.UnscentedKalmanFilter(
            problem.size, len(problem.R), dt=1, hx=problem.observe, fx=self.model, points=points
        )
        self.start(problem, inner)


class EnsembleKalmanFilter(Adapter):
    """It draws from NumPy's global generator, which filterbench seeds."""

    def __init__(self, problem, rng, members=20):
        mean, covariance = problem.initial_mean.copy(), problem.initial_covariance.copy()
        inner = kalman.EnsembleKalmanFilter(
            mean, covariance, len(problem.R), dt=1, N=members, hx=problem.observe, fx=self.model
        )
        self.start(problem, inner)

    @property
    def ensemble(self):
        return self.inner.sigmas
