"""EKF for a car with state (x, y, yaw, speed). The GNSS antenna sits ahead of the rear axle."""

from math import cos, sin, tan

import numpy as np

WHEELBASE = 2.6
ANTENNA = 1.2
DRAG = 0.05


class CarEKF:
    def __init__(self, problem, rng):
        self.problem = problem
        self.mean = np.array([0.0, 0.0, 0.4, 4.0])
        self.covariance = np.diag([0.5, 0.5, 0.1, 0.4]) ** 2
        self.Q = np.diag([0.03, 0.03, 0.01, 0.08]) ** 2
        self.R = np.diag([0.3, 0.3, 0.1]) ** 2

    def predict(self):
        (accel, steer), dt = self.problem.inputs, self.problem.dt
        x, y, yaw, v = self.mean
        F = np.eye(4)
        F[0, 2] = -v * sin(yaw) * dt
        F[0, 3] = cos(yaw) * dt
        F[1, 2] = v * cos(yaw) * dt
        F[1, 3] = sin(yaw) * dt
        F[2, 3] = tan(steer) / WHEELBASE * dt
        F[3, 3] = 1 - DRAG * dt
        x += v * cos(yaw) * dt
        y += v * sin(yaw) * dt
        yaw += v * tan(steer) / WHEELBASE * dt
        v += (accel - DRAG * v) * dt
        self.mean = np.array([x, y, yaw, v])
        self.covariance = F @ self.covariance @ F.T + self.Q

    def update(self, z):
        x, y, yaw, v = self.mean
        expected = np.array([x + ANTENNA * cos(yaw), y + ANTENNA * sin(yaw), v])
        H = np.array([[1, 0, -ANTENNA * sin(yaw), 0], [0, 1, ANTENNA * cos(yaw), 0], [0, 0, 0, 1]])
        P = self.covariance
        S = H @ P @ H.T + self.R
        K = P @ H.T @ np.linalg.inv(S)
        self.mean = self.mean + K @ (z - expected)
        self.covariance = P - K @ S @ K.T
