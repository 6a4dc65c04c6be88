import numpy as np
from filterpy.kalman import KalmanFilter


class FilterPyKalman:
    def __init__(self, problem, rng):
        n = problem.size
        self.problem = problem
        self.u = problem.step(np.zeros(n))
        # dim_z does not matter when update() is given H and R
        kf = self.kf = KalmanFilter(dim_x=n, dim_z=1, dim_u=n)
        kf.x = problem.initial_mean.copy()
        kf.P = problem.initial_covariance.copy()
        kf.F = problem.F
        kf.B = np.eye(n)
        kf.Q = problem.Q

    @property
    def mean(self):
        return self.kf.x

    @property
    def covariance(self):
        return self.kf.P

    def predict(self):
        self.kf.predict(u=self.u)

    def update(self, observation):
        self.kf.update(observation, R=self.problem.R, H=self.problem.H)
