import numpy as np
from filterpy.kalman import CubatureKalmanFilter
from filterpy.kalman.CubatureKalmanFilter import spherical_radial_sigmas


class FilterPyCubature:
    """FilterPy's CKF, with the points redrawn before each update.

    The package reuses the propagated points, which know nothing of Q, so its gain is wrong
    whenever there is process noise.
    """

    def __init__(self, problem, rng):
        self.problem = problem
        self.ckf = CubatureKalmanFilter(
            problem.size, 1, dt=1.0, hx=problem.observe, fx=lambda x, dt: problem.step(x)
        )
        self.ckf.x = problem.initial_mean.reshape(-1, 1).copy()
        self.ckf.P = problem.initial_covariance.copy()

    @property
    def mean(self):
        return self.ckf.x[:, 0]

    @property
    def covariance(self):
        return self.ckf.P

    def predict(self):
        self.ckf.Q = self.problem.noise_along(self.mean)
        self.ckf.predict()

    def update(self, observation):
        ckf = self.ckf
        ckf.sigmas_f = spherical_radial_sigmas(ckf.x, ckf.P)
        ckf.sigmas_h = np.zeros((len(ckf.sigmas_f), len(observation)))
        ckf.update(observation[:, None], R=self.problem.R)
