"""Localisation among known landmarks, with the model, noises and Jacobians written in."""

from math import atan2, cos, pi, sin, sqrt

import numpy as np

LANDMARKS = [(6.0, 1.0), (-3.0, 7.0), (-4.0, -5.0)]
Q = np.diag([0.002, 0.002, 0.0005])
R = np.diag([0.2**2, 0.05**2])


def wrap(angle):
    return (angle + pi) % (2 * pi) - pi


class RobotEKF:
    def __init__(self, problem, rng):
        self.problem = problem
        self.mean = np.array([0.0, 0.0, 0.3])
        self.covariance = np.diag([0.2**2, 0.2**2, 0.1**2])

    def predict(self):
        (v, omega), dt = self.problem.inputs, self.problem.dt
        x, y, theta = self.mean
        F = np.array([[1, 0, -v * dt * sin(theta)], [0, 1, v * dt * cos(theta)], [0, 0, 1]])
        self.mean = np.array(
            [x + v * dt * cos(theta), y + v * dt * sin(theta), wrap(theta + omega * dt)]
        )
        self.covariance = F @ self.covariance @ F.T + Q

    def update(self, observation):
        for landmark, (distance, bearing) in zip(
            LANDMARKS, observation.reshape(-1, 2), strict=True
        ):
            dx, dy = landmark - self.mean[:2]
            q = dx**2 + dy**2
            expected_bearing = atan2(dy, dx) - self.mean[2]
            innovation = np.array([distance - sqrt(q), wrap(bearing - expected_bearing)])
            H = np.array([[-dx / sqrt(q), -dy / sqrt(q), 0], [dy / q, -dx / q, -1]])
            P = self.covariance
            K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
            self.mean = self.mean + K @ innovation
            self.covariance = (np.eye(3) - K @ H) @ P
