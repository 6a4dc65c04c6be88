"""FilterPy's fading-memory filter.

FilterPy forecasts alpha^2 F P F' + Q. To divide the whole forecast covariance by the
forgetting factor, Q is divided by it too.
"""

import numpy as np
from filterpy.kalman import FadingKalmanFilter


class FilterPyFading:
    def __init__(self, problem, rng, forgetting=0.98):
        self.problem = problem
        self.inner = FadingKalmanFilter(forgetting**-0.5, dim_x=problem.size, dim_z=1)
        self.inner.x = np.array(problem.initial_mean)
        self.inner.P = np.array(problem.initial_covariance)
        self.inner.F = problem.F
        self.inner.Q = problem.Q / forgetting
        self.inner.B = np.eye(problem.size)
        self.offset = problem.step(np.zeros(problem.size))
        self._publish()

    def _publish(self):
        self.mean, self.covariance = self.inner.x, self.inner.P

    def predict(self):
        self.inner.predict(self.offset)
        self._publish()

    def update(self, z):
        self.inner.H = self.problem.H
        self.inner.update(z, self.problem.R)
        self._publish()
