"""Ensemble optimal interpolation: one model run, and a frozen ensemble for the covariances."""

import numpy as np


class EnOI:
    accuracy = "approximate"

    def __init__(self, problem, rng, n_static=100, weight=0.7):
        self.problem = problem
        library = problem.sample_initial(rng, n_static)
        self.A = (library - library.mean(axis=0)) * np.sqrt(weight / (n_static - 1))
        self.mean = problem.initial_mean.copy()

    def predict(self):
        self.mean = self.problem.step(self.mean)

    def update(self, observation):
        HA = self.A @ self.problem.observation_jacobian(self.mean).T
        innovation = observation - self.problem.observe(self.mean)
        coefficients = np.linalg.solve(HA.T @ HA + self.problem.R, innovation)
        self.mean = self.mean + self.A.T @ (HA @ coefficients)
