import numpy as np


class ScaledUKF:
    """Unscented Kalman filter with additive noise and scaled sigma points."""

    def __init__(self, problem, rng, alpha=1e-2, beta=2.0, kappa=0.0):
        self.problem = problem
        n = problem.size
        lam = alpha**2 * (n + kappa) - n
        self.c = n + lam
        self.wm = np.full(2 * n + 1, 0.5 / self.c)
        self.wm[0] = lam / self.c
        self.wc = self.wm.copy()
        self.wc[0] += 1 - alpha**2 + beta
        self.mean = np.array(problem.initial_mean)
        self.covariance = np.array(problem.initial_covariance)

    def sigma_points(self):
        offsets = np.linalg.cholesky(self.c * self.covariance).T
        return np.vstack([self.mean, self.mean + offsets, self.mean - offsets])

    def predict(self):
        Q = self.problem.noise_along(self.mean)
        self.points = self.problem.step(self.sigma_points())
        self.mean = self.wm @ self.points
        dX = self.points - self.mean
        self.covariance = dX.T @ np.diag(self.wc) @ dX + Q

    def update(self, observation):
        X = self.sigma_points()
        Z = self.problem.observe(X)
        z_hat = self.wm @ Z
        dZ = Z - z_hat
        Pzz = dZ.T @ np.diag(self.wc) @ dZ + self.problem.R
        Pxz = (X - self.mean).T @ np.diag(self.wc) @ dZ
        K = Pxz @ np.linalg.inv(Pzz)
        self.mean = self.mean + K @ (observation - z_hat)
        P = self.covariance - K @ Pzz @ K.T
        self.covariance = 0.5 * (P + P.T)
