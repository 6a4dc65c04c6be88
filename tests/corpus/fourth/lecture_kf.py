"""The linear Kalman filter as it stands in my lecture notes."""

import numpy as np


class LectureKF:
    def __init__(self, problem, rng):
        self.sys = problem
        self.x = np.array(problem.initial_mean).reshape(-1, 1)
        self.P = np.array(problem.initial_covariance)

    def predict(self):
        A = self.sys.F
        b = self.sys.step(np.zeros(self.sys.size)).reshape(-1, 1)
        self.x = A.dot(self.x) + b
        self.P = A.dot(self.P).dot(A.T) + self.sys.Q

    def update(self, z):
        C = self.sys.H
        S = C.dot(self.P).dot(C.T) + self.sys.R
        K = self.P.dot(C.T).dot(np.linalg.inv(S))
        self.x = self.x + K.dot(z.reshape(-1, 1) - C.dot(self.x))
        self.P = self.P - K.dot(S).dot(K.T)
        self.P = (self.P + self.P.T) / 2

    @property
    def mean(self):
        return self.x.ravel()

    @property
    def covariance(self):
        return self.P
