"""FilterPy's information filter behind the filterbench protocol."""

import numpy as np
from filterpy.kalman import InformationFilter

from filterbench import Unsuitable


class FilterPyInformation:
    def __init__(self, problem, rng):
        self.problem = problem
        n = problem.size
        if np.linalg.cond(problem.F) > 1e5:
            raise Unsuitable("FilterPy's information filter inverts the transition matrix")
        # Its likelihood pairs the innovation with an n x n matrix, and fails when 1 < p != n.
        f = InformationFilter(dim_x=n, dim_z=1, dim_u=n, compute_log_likelihood=False)
        f.x = np.array(problem.initial_mean)
        f.P_inv = np.linalg.inv(problem.initial_covariance)
        f.F, f.Q, f.B = problem.F, problem.Q, np.eye(n)
        self.f = f

    def predict(self):
        self.f.predict(u=self.problem.step(np.zeros(self.problem.size)))

    def update(self, observation):
        self.f.dim_z = observation.size
        self.f.H = self.problem.H
        self.f.update(observation, R_inv=np.linalg.inv(self.problem.R))

    @property
    def mean(self):
        return self.f.x

    @property
    def covariance(self):
        return np.linalg.inv(self.f.P_inv)
