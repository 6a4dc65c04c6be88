"""FilterPy's EKF, subclassed for a nonlinear transition."""

from filterpy.kalman import ExtendedKalmanFilter


class FilterPyExtended(ExtendedKalmanFilter):
    def __init__(self, problem, rng):
        super().__init__(dim_x=problem.size, dim_z=1)
        self.problem = problem
        self.x = problem.initial_mean.copy()
        self.P = problem.initial_covariance.copy()

    @property
    def mean(self):
        return self.x

    @property
    def covariance(self):
        return self.P

    def predict_x(self, u=0):
        self.x = self.problem.step(self.x)

    def predict(self):
        self.F = self.problem.jacobian(self.x)
        self.Q = self.problem.noise_along(self.x)
        super().predict()

    def update(self, observation):
        problem = self.problem
        super().update(observation, problem.observation_jacobian, problem.observe, R=problem.R)
