"""A constant-gain observer. The Riccati equation is solved again only if the system changes."""

import numpy as np
from scipy.linalg import solve_discrete_are

import filterbench


class SteadyStateKalman:
    accuracy = "approximate"

    def __init__(self, problem, rng):
        self.plant = problem
        self.mean = problem.initial_mean.copy()
        self.gains = {}

    def predict(self):
        self.A, self.W = self.plant.F, self.plant.Q
        self.mean = self.plant.step(self.mean)

    def design(self, A, C, W, V):
        try:
            P = solve_discrete_are(A.T, C.T, W, V)
        except (np.linalg.LinAlgError, ValueError) as error:
            raise filterbench.Unsuitable("the system has no steady state") from error
        return P @ C.T @ np.linalg.inv(C @ P @ C.T + V)

    def update(self, y):
        C = self.plant.H
        system = (self.A, C, self.W, self.plant.R)
        key = tuple(matrix.tobytes() for matrix in system)
        if key not in self.gains:
            self.gains[key] = self.design(*system)
        self.mean = self.mean + self.gains[key] @ (y - C @ self.mean)
