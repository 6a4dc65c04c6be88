"""Prototype of the firmware filter: single precision, one measurement at a time."""

import numpy as np

f32 = np.float32


class EmbeddedKalman:
    def __init__(self, problem, rng):
        self.plant = problem
        self.mean = problem.initial_mean.astype(f32)
        self.covariance = problem.initial_covariance.astype(f32)

    def predict(self):
        phi = self.plant.F.astype(f32)
        self.mean = self.plant.step(self.mean.astype(float)).astype(f32)
        self.covariance = phi @ self.covariance @ phi.T + self.plant.Q.astype(f32)

    def update(self, meas):
        # Decorrelate first, so that every channel has unit variance.
        chol = np.linalg.cholesky(self.plant.R)
        rows = np.linalg.solve(chol, self.plant.H).astype(f32)
        values = np.linalg.solve(chol, meas).astype(f32)
        x, P = self.mean, self.covariance
        eye = np.eye(len(x), dtype=f32)
        for h, value in zip(rows, values, strict=True):
            ph = P @ h
            k = ph / (h @ ph + f32(1))
            x = x + k * (value - h @ x)
            a = eye - np.outer(k, h)
            P = a @ P @ a.T + np.outer(k, k)
        self.mean, self.covariance = x, f32(0.5) * (P + P.T)
