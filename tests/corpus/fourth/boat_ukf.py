"""UKF for a survey boat: (east, north, heading, current east, current north).

The heading is a compass one, clockwise from north. Two acoustic beacons on the seabed give slant
ranges, and a compass gives the heading.
"""

import numpy as np

BEACONS = np.array([[25.0, 10.0], [-15.0, 30.0]])
DEPTH = 12.0
CURRENT_TIME = 40.0
RANGE_STD = 0.3
COMPASS_STD = np.radians(3.0)


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def fx(s, speed, turn_rate, dt):
    east, north, psi, ce, cn = s.T
    fade = np.exp(-dt / CURRENT_TIME)
    east = east + (speed * np.sin(psi) + ce) * dt
    north = north + (speed * np.cos(psi) + cn) * dt
    return np.column_stack([east, north, psi + turn_rate * dt, fade * ce, fade * cn])


def hx(s):
    flat = np.linalg.norm(s[:, None, :2] - BEACONS, axis=2)
    return np.column_stack([np.hypot(flat, DEPTH), s[:, 2]])


class BoatUKF:
    def __init__(self, problem, rng):
        self.problem = problem
        self.mean = np.array(problem.initial_mean)
        self.covariance = np.array(problem.initial_covariance)
        self.w = np.r_[1 / 6, np.full(10, 1 / 12)]  # kappa = 1

    def points(self):
        arms = np.linalg.cholesky(6 * self.covariance).T
        return self.mean + np.vstack([np.zeros(5), arms, -arms])

    def predict(self):
        dt = self.problem.dt
        Q = np.diag([0.01, 0.01, 0.0008, 0.0004, 0.0004]) * dt
        # The points are never wrapped, so their plain mean is right.
        X = fx(self.points(), *self.problem.inputs, dt)
        self.mean = self.w @ X
        dX = X - self.mean
        self.covariance = (dX.T * self.w) @ dX + Q
        self.mean[2] = wrap(self.mean[2])

    def update(self, z):
        X = self.points()
        Z = hx(X)
        z_hat = self.w @ Z
        dX, dZ = X - self.mean, Z - z_hat
        S = (dZ.T * self.w) @ dZ + np.diag([RANGE_STD**2, RANGE_STD**2, COMPASS_STD**2])
        K = (dX.T * self.w) @ dZ @ np.linalg.inv(S)
        residual = z - z_hat
        residual[2] = wrap(residual[2])
        self.mean = self.mean + K @ residual
        self.mean[2] = wrap(self.mean[2])
        self.covariance = self.covariance - K @ S @ K.T
