"""Julier's unscented filter, with the process noise in an augmented state.

The points are set by the weight of the central one. Because they carry the process noise,
the same points serve for the forecast and for the measurement.
"""

import math

import numpy as np
from scipy.linalg import block_diag


def symmetric_root(matrix):
    u, s, _ = np.linalg.svd(matrix, hermitian=True)
    return u @ np.diag(np.sqrt(s)) @ u.T


class AugmentedUKF:
    def __init__(self, problem, rng, centre_weight=1 / 3):
        self.problem = problem
        self.nx = problem.size
        self.na = 2 * self.nx
        self.w = [centre_weight] + [(1 - centre_weight) / (2 * self.na)] * (2 * self.na)
        self.radius = math.sqrt(self.na / (1 - centre_weight))
        self.mean = problem.initial_mean.copy()
        self.covariance = problem.initial_covariance.copy()
        self.chi = []

    def average(self, points):
        return sum(w * point for w, point in zip(self.w, points, strict=True))

    def scatter(self, left, left_centre, right, right_centre):
        total = 0.0
        for i in range(len(self.w)):
            total = total + self.w[i] * np.outer(left[i] - left_centre, right[i] - right_centre)
        return total

    def predict(self):
        process_noise = self.problem.noise_along(self.mean)
        root = block_diag(symmetric_root(self.covariance), symmetric_root(process_noise))
        centre = np.concatenate([self.mean, np.zeros(self.nx)])
        augmented = [centre]
        for i in range(self.na):
            augmented.append(centre + self.radius * root[:, i])
            augmented.append(centre - self.radius * root[:, i])
        self.chi = [self.problem.step(a[: self.nx]) + a[self.nx :] for a in augmented]
        self.mean = self.average(self.chi)
        self.covariance = self.scatter(self.chi, self.mean, self.chi, self.mean)

    def update(self, observation):
        seen = [self.problem.observe(point) for point in self.chi]
        expected = self.average(seen)
        innovation_cov = self.scatter(seen, expected, seen, expected) + self.problem.R
        cross_cov = self.scatter(self.chi, self.mean, seen, expected)
        gain = np.linalg.solve(innovation_cov, cross_cov.T).T
        self.mean = self.mean + gain.dot(observation - expected)
        self.covariance = self.covariance - gain.dot(cross_cov.T)
