import numpy as np
from scipy.linalg import solve_discrete_are

from filterbench import Unsuitable


class SteadyGain:
    """Uses the asymptotic Kalman gain of each observing network from the first cycle on.

    The reported covariance is the true error covariance under that suboptimal gain.
    """

    accuracy = "approximate"

    def __init__(self, problem, rng):
        self.problem = problem
        self.F, self.Q = problem.F, problem.Q
        if not self.Q.any():
            raise Unsuitable("a steady gain needs model noise")
        self.mean, self.covariance = problem.initial_mean, problem.initial_covariance
        self._gains = {}

    def _gain(self, H, R):
        key = H.tobytes() + R.tobytes()
        if key not in self._gains:
            try:
                P = solve_discrete_are(self.F.T, H.T, self.Q, R)
            except np.linalg.LinAlgError as error:
                raise Unsuitable("the Riccati equation has no stabilising solution") from error
            self._gains[key] = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        return self._gains[key]

    def predict(self):
        self.mean = self.problem.step(self.mean)
        self.covariance = self.F @ self.covariance @ self.F.T + self.Q

    def update(self, observation):
        H, R = self.problem.H, self.problem.R
        K = self._gain(H, R)
        self.mean = self.mean + K @ (observation - H @ self.mean)
        A = np.eye(self.problem.size) - K @ H
        self.covariance = A @ self.covariance @ A.T + K @ R @ K.T
