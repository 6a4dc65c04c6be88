"""FilterPy's filters behind filterbench's protocol.

filterbench run hoang-vehicle --only paper/kf --replicates 32 --filter filterpy_adapters.py:KF
"""

import numpy as np
from filterpy import kalman

from filterbench import Unsuitable


class Adapter:
    @property
    def mean(self):
        return self.inner.x

    @property
    def covariance(self):
        return self.inner.P

    def start(self, inner):
        inner.x, inner.P = self.problem.initial_mean.copy(), self.problem.initial_covariance.copy()
        inner.Q = self.problem.Q
        self.inner = inner

    def predict(self):
        self.inner.predict()

    def update(self, observation):
        self.inner.dim_z = len(observation)  # fewer when values are missing
        self.inner.update(observation, R=self.problem.R)


class KF(Adapter):
    accuracy = "exact"

    def __init__(self, problem, rng):
        self.problem = problem
        self.start(kalman.KalmanFilter(dim_x=problem.size, dim_z=len(problem.R)))
        self.inner.F, self.inner.B = problem.F, np.eye(problem.size)
        self.drift = problem.step(np.zeros(problem.size))

    def predict(self):
        self.inner.predict(u=self.drift)

    def update(self, observation):
        self.inner.H = self.problem.H
        super().update(observation)


class UKF(Adapter):
    accuracy = "exact"

    def __init__(self, problem, rng, alpha=1.0):
        if problem.initial.covariance.rank < problem.size:
            raise Unsuitable("FilterPy's UKF needs an initial covariance with a Cholesky factor")
        problem.require_invertible_noise()
        self.problem = problem
        points = kalman.MerweScaledSigmaPoints(problem.size, alpha, beta=2.0, kappa=0.0)
        sizes = problem.size, len(problem.R)
        self.start(kalman.UnscentedKalmanFilter(*sizes, 1, problem.observe, self.step, points))

    def step(self, state, _dt):
        return self.problem.step(state)

    def update(self, observation):
        # Fresh points, so that they carry the model noise, and room for this cycle's quantities.
        inner = self.inner
        inner.sigmas_f = inner.points_fn.sigma_points(inner.x, inner.P)
        inner.sigmas_h = np.zeros((len(inner.sigmas_f), len(observation)))
        super().update(observation)


class EnKF(Adapter):
    """It draws from NumPy's global generator, which a run seeds for it."""

    def __init__(self, problem, rng, members=20):
        self.problem = problem
        start = problem.initial_mean.copy(), problem.initial_covariance.copy()
        self.start(
            kalman.EnsembleKalmanFilter(
                *start, len(problem.R), 1, members, problem.observe, lambda x, _dt: problem.step(x)
            )
        )

    @property
    def ensemble(self):
        return self.inner.sigmas

    def update(self, observation):
        self.inner._mean_z = np.zeros(len(observation))  # FilterPy fixes this size at the start
        super().update(observation)
