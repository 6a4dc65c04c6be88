from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter


class FilterPyUKF:
    def __init__(self, problem, rng, alpha=0.1, beta=2.0, kappa=1.0):
        self.p = problem
        self.ukf = UnscentedKalmanFilter(
            dim_x=problem.size,
            dim_z=1,  # unused when update is given a matrix R
            dt=1,
            hx=problem.observe,
            fx=lambda x, dt: problem.step(x),
            points=MerweScaledSigmaPoints(problem.size, alpha, beta, kappa),
        )
        self.ukf.x = problem.initial_mean.copy()
        self.ukf.P = problem.initial_covariance.copy()
        self._publish()

    def _publish(self):
        self.mean, self.covariance = self.ukf.x, self.ukf.P

    def predict(self):
        self.ukf.Q = self.p.noise_along(self.ukf.x)
        self.ukf.predict()
        self._publish()

    def update(self, z):
        self.ukf.update(z, R=self.p.R)
        self._publish()
