from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter


class FilterPyUnscented:
    """FilterPy 2's UKF, which redraws its sigma points after adding Q."""

    def __init__(self, problem, rng, alpha=0.5, beta=2.0, kappa=1.0):
        self.problem = problem
        self.ukf = UnscentedKalmanFilter(
            dim_x=problem.size,
            dim_z=1,
            dt=1.0,
            hx=problem.observe,
            fx=lambda x, dt: problem.step(x),
            points=MerweScaledSigmaPoints(problem.size, alpha=alpha, beta=beta, kappa=kappa),
        )
        self.ukf.x = problem.initial_mean.copy()
        self.ukf.P = problem.initial_covariance.copy()

    @property
    def mean(self):
        return self.ukf.x

    @property
    def covariance(self):
        return self.ukf.P

    def predict(self):
        self.ukf.Q = self.problem.noise_along(self.ukf.x)
        self.ukf.predict()

    def update(self, observation):
        self.ukf.update(observation, R=self.problem.R, hx=self.problem.observe)
