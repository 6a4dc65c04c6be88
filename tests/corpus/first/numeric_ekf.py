import numpy as np


def numerical_jacobian(func, x, eps):
    """Central differences, one column at a time."""
    columns = []
    for i in range(x.size):
        dx = np.zeros(x.size)
        dx[i] = eps * max(1.0, abs(x[i]))
        columns.append((func(x + dx) - func(x - dx)) / (2 * dx[i]))
    return np.column_stack(columns)


class ExtendedKalmanFilter:
    """First-order EKF that differentiates the model and the sensor numerically.

    Parameters
    ----------
    eps : float
        Relative step of the finite differences.
    inflation : float
        Factor on the standard deviations after each analysis.
    """

    def __init__(self, problem, rng, eps=1e-5, inflation=1.0):
        self.problem = problem
        self.eps = eps
        self.inflation = inflation
        self.x_hat = np.copy(problem.initial_mean)
        self.P = np.copy(problem.initial_covariance)

    @property
    def mean(self):
        return self.x_hat

    @property
    def covariance(self):
        return self.P

    def predict(self):
        x_next = self.problem.step(self.x_hat)
        F = numerical_jacobian(self.problem.step, self.x_hat, self.eps)
        Q = self.problem.noise_along(self.x_hat)
        self.P = F @ self.P @ F.T + Q
        self.x_hat = x_next

    def update(self, measurement):
        H = numerical_jacobian(self.problem.observe, self.x_hat, self.eps)
        residual = measurement - self.problem.observe(self.x_hat)
        S = H @ self.P @ H.T + self.problem.R
        K = np.linalg.solve(S, H @ self.P).T
        self.x_hat = self.x_hat + K @ residual
        P = self.P - K @ S @ K.T
        self.P = self.inflation**2 * 0.5 * (P + P.T)
