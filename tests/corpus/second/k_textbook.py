import numpy as np
from numpy.linalg import inv


class Kalman:
    def __init__(self, problem, rng):
        self.pb = problem
        self.A = problem.F
        self.b = problem.step(np.zeros(problem.size))
        self.mean = problem.initial_mean.copy()
        self.covariance = problem.initial_covariance.copy()

    def predict(self):
        A, P = self.A, self.covariance
        self.mean = A @ self.mean + self.b
        self.covariance = A @ P @ A.T + self.pb.Q

    def update(self, y):
        C, R, P = self.pb.H, self.pb.R, self.covariance
        K = P @ C.T @ inv(C @ P @ C.T + R)
        self.mean = self.mean + K @ (y - C @ self.mean)
        P = (np.eye(len(P)) - K @ C) @ P
        self.covariance = (P + P.T) / 2
