"""Planar drone: (x, z, vx, vz, pitch), driven by its thrust and its pitch rate.

It has a laser that looks down the body's axis, a UWB range to one anchor, and optical flow.
"""

import numpy as np


class DroneEstimator:
    g = 9.81
    drag = 0.3
    anchor = np.array([-8.0, 1.0])

    def __init__(self, problem, rng):
        self.io = problem
        self.mean = np.array([0.0, 12.0, 0.5, 0.0, 0.0])
        self.covariance = np.diag([0.09, 0.09, 0.04, 0.04, 0.0009])

    def motion(self, s, thrust, rate, dt):
        sin, cos = np.sin(s[4]), np.cos(s[4])
        ax = thrust * sin - self.drag * s[2]
        az = thrust * cos - self.g - self.drag * s[3]
        A = np.zeros((5, 5))
        A[0, 2] = A[1, 3] = 1.0
        A[2, 2] = A[3, 3] = -self.drag
        A[2, 4] = thrust * cos
        A[3, 4] = -thrust * sin
        return s + dt * np.array([s[2], s[3], ax, az, rate]), np.eye(5) + dt * A

    def sensors(self, s):
        height, vx, pitch = s[1], s[2], s[4]
        offset = s[:2] - self.anchor
        distance = np.linalg.norm(offset)
        H = np.zeros((3, 5))
        H[0, 1] = 1 / np.cos(pitch)
        H[0, 4] = height * np.sin(pitch) / np.cos(pitch) ** 2
        H[1, :2] = offset / distance
        H[2, 1] = -vx / height**2
        H[2, 2] = 1 / height
        return np.array([height / np.cos(pitch), distance, vx / height]), H

    def step(self, observation):
        s, F = self.motion(self.mean, *self.io.inputs, self.io.dt)
        P = F @ self.covariance @ F.T + np.diag([1e-4, 1e-4, 2e-3, 2e-3, 2e-5])
        if observation.size:
            expected, H = self.sensors(s)
            R = np.diag([0.08**2, 0.15**2, 0.02**2])
            K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
            s = s + K @ (observation - expected)
            J = np.eye(5) - K @ H
            P = J @ P @ J.T + K @ R @ K.T
        self.mean, self.covariance = s, P
