import numpy as np


class HuberEKF:
    """Robust EKF: Huber weights on whitened residuals, by reweighted least squares."""

    accuracy = "approximate"

    def __init__(self, problem, rng, clip=1.345, sweeps=6):
        self.p, self.clip, self.sweeps = problem, clip, sweeps
        self.x, self.P = problem.initial_mean, problem.initial_covariance

    mean = property(lambda self: self.x)
    covariance = property(lambda self: self.P)

    def predict(self):
        M = self.p.jacobian(self.x)
        self.P = M @ self.P @ M.T + self.p.noise_along(self.x)
        self.x = self.p.step(self.x)

    def update(self, y):
        white = np.linalg.inv(np.linalg.cholesky(self.p.R))
        G = white @ self.p.observation_jacobian(self.x)
        e = white @ (y - self.p.observe(self.x))
        w = np.ones(len(y))
        for _ in range(self.sweeps):
            K = np.linalg.solve(G @ self.P @ G.T + np.diag(1 / w), G @ self.P).T
            dx = K @ e
            size = np.abs(e - G @ dx)
            w = self.clip / np.maximum(size, self.clip)
        self.x = self.x + dx
        P = self.P - K @ G @ self.P
        self.P = 0.5 * (P + P.T)
