"""Cubature Kalman filter, with the third-degree spherical-radial rule."""

import numpy as np


def cubature_points(m, P):
    n = len(m)
    u, s, _ = np.linalg.svd(P, hermitian=True)
    arms = np.sqrt(n) * (u * np.sqrt(s)).T
    return m + np.concatenate([arms, -arms])


def moment(a, b):
    return np.einsum("ki,kj->ij", a, b) / len(a)


class CKF:
    def __init__(self, problem, rng):
        self.pb = problem
        self.mean, self.covariance = problem.initial_mean, problem.initial_covariance

    def predict(self):
        Q = self.pb.noise_along(self.mean)
        self.pts = self.pb.step(cubature_points(self.mean, self.covariance))
        self.mean = self.pb.state_mean(self.pts)
        dx = self.pb.state_difference(self.pts, self.mean)
        self.covariance = moment(dx, dx) + Q

    def update(self, y):
        X = cubature_points(self.mean, self.covariance)
        Y = self.pb.observe(X)
        y_bar = self.pb.observation_mean(Y)
        dy = self.pb.observation_difference(Y, y_bar)
        S = moment(dy, dy) + self.pb.R
        W = np.linalg.solve(S, moment(dy, X - self.mean)).T
        self.mean = self.mean + W @ self.pb.observation_difference(y, y_bar)
        self.covariance = self.covariance - W @ S @ W.T
