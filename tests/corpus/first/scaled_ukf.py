import numpy as np


class UnscentedKalmanFilter:
    """UKF for additive noise with 2n + 1 scaled sigma points, stored as columns."""

    def __init__(self, problem, rng, alpha=0.5, beta=2.0, kappa=0.0):
        self.problem = problem
        n = problem.size
        lam = alpha**2 * (n + kappa) - n
        self.gamma = np.sqrt(n + lam)
        self.Wm = np.full(2 * n + 1, 0.5 / (n + lam))
        self.Wm[0] = lam / (n + lam)
        self.Wc = self.Wm.copy()
        self.Wc[0] += 1 - alpha**2 + beta
        self.m = problem.initial_mean.reshape(n, 1)
        self.P = problem.initial_covariance

    @property
    def mean(self):
        return self.m.ravel()

    @property
    def covariance(self):
        return self.P

    def sigma_points(self):
        L = self.gamma * np.linalg.cholesky(self.P)
        return np.hstack([self.m, self.m + L, self.m - L])

    def predict(self):
        Q = self.problem.noise_along(self.mean)
        self.X = self.problem.step(self.sigma_points().T).T
        self.m = (self.X @ self.Wm)[:, None]
        dX = self.X - self.m
        self.P = (dX * self.Wc) @ dX.T + Q

    def update(self, observation):
        self.X = self.sigma_points()
        Y = self.problem.observe(self.X.T).T
        y_hat = Y @ self.Wm
        dX, dY = self.X - self.m, Y - y_hat[:, None]
        Pyy = (dY * self.Wc) @ dY.T + self.problem.R
        Pxy = (dX * self.Wc) @ dY.T
        K = Pxy @ np.linalg.inv(Pyy)
        self.m = self.m + K @ (observation - y_hat)[:, None]
        self.P = self.P - K @ Pyy @ K.T
