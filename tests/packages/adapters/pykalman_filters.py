"""pykalman's filters, whose `filter_update` does a whole cycle."""

import numpy as np
import pykalman
import pykalman.sqrt


class Adapter:
    def __init__(self, problem, rng):
        self.problem = problem
        self.mean, self.covariance = problem.initial_mean, problem.initial_covariance

    def step(self, observation):
        inner = self.build(observed=observation.size > 0)
        mean, covariance = inner.filter_update(
            self.mean, self.covariance, observation if observation.size else None
        )
        # The mean may be a masked array, and the square-root filters add an axis to the covariance.
        self.mean, self.covariance = np.asarray(mean), covariance.reshape(len(mean), len(mean))


class KalmanFilter(Adapter):
    method = pykalman.KalmanFilter

    def build(self, observed):
        problem = self.problem
        sensors = {"n_dim_obs": 1}
        if observed:
            sensors = {"observation_matrices": problem.H, "observation_covariance": problem.R}
        return self.method(
            transition_matrices=problem.F,
            transition_offsets=problem.step(np.zeros(problem.size)),
            transition_covariance=problem.Q,
            **sensors,
        )


class CholeskyKalmanFilter(KalmanFilter):
    method = pykalman.sqrt.CholeskyKalmanFilter


class UnscentedKalmanFilter(Adapter):
    method = pykalman.AdditiveUnscentedKalmanFilter

    def build(self, observed):
        problem = self.problem
        sensors = {"n_dim_obs": problem.size}  # its default is to observe the state itself
        if observed:
            sensors = {
                "observation_functions": problem.observe,
                "observation_covariance": problem.R,
            }
        return self.method(
            transition_functions=problem.step, transition_covariance=problem.Q, **sensors
        )


class SquareRootUnscentedKalmanFilter(UnscentedKalmanFilter):
    method = pykalman.sqrt.AdditiveUnscentedKalmanFilter
