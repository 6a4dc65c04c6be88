import numpy as np


class StaticBackgroundFilter:
    """Statistical interpolation: the Kalman analysis with a fixed B = sigma_b^2 I + Q.

    No covariance is carried from cycle to cycle, so this is cheap and suboptimal. A nonlinear
    observation operator is linearised about the background.
    """

    accuracy = "approximate"

    def __init__(self, problem, rng, sigma_b=0.8):
        self.problem = problem
        self.B = sigma_b**2 * np.eye(problem.size) + problem.Q
        self.mean = problem.initial_mean.copy()

    def predict(self):
        self.mean = self.problem.step(self.mean)

    def update(self, observation):
        background = self.mean
        H = self.problem.observation_jacobian(background)
        departure = observation - self.problem.observe(background)
        BHt = self.B @ H.T
        weights = np.linalg.solve(H @ BHt + self.problem.R, departure)
        self.mean = background + BHt @ weights
