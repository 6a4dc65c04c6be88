"""Extended information filter: the state is a precision matrix and an information vector."""

import numpy as np
import scipy.linalg as sla


def spd_inverse(matrix):
    return sla.cho_solve(sla.cho_factor(matrix), np.eye(len(matrix)))


class ExtendedInformationFilter:
    def __init__(self, problem, rng):
        self._problem = problem
        self.precision = spd_inverse(problem.initial_covariance)
        self.information = self.precision @ problem.initial_mean

    @property
    def mean(self):
        return np.linalg.solve(self.precision, self.information)

    @property
    def covariance(self):
        return spd_inverse(self.precision)

    def predict(self):
        """The forecast is simplest in moment form."""
        state, spread = self._problem.propagate(self.mean, self.covariance)
        self.precision = spd_inverse(spread)
        self.information = self.precision @ state

    def update(self, observation):
        """Information adds."""
        state = self.mean
        jac = self._problem.observation_jacobian(state)
        weighted = jac.T @ spd_inverse(self._problem.R)
        linearised = observation - self._problem.observe(state) + jac @ state
        self.information = self.information + weighted @ linearised
        self.precision = self.precision + weighted @ jac
