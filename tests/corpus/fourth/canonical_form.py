"""The filter in canonical parameters: information matrix omega, information vector xi."""

import numpy as np
from numpy.linalg import inv, solve


class ExtendedInformationFilter:
    def __init__(self, problem, rng=None):
        self.world = problem
        self.omega = inv(problem.initial_covariance)
        self.xi = self.omega @ problem.initial_mean

    @property
    def mean(self):
        return solve(self.omega, self.xi)

    @property
    def covariance(self):
        sigma = inv(self.omega)
        return 0.5 * (sigma + sigma.T)

    def predict(self):
        mu = self.mean
        mu_bar, sigma_bar = self.world.propagate(mu, self.covariance)
        self.omega = inv(sigma_bar)
        self.xi = self.omega @ mu_bar

    def update(self, z):
        mu = self.mean
        C = np.atleast_2d(self.world.observation_jacobian(mu))
        weighted = C.T @ inv(self.world.R)
        surprise = self.world.observation_difference(z, self.world.observe(mu))
        self.omega = self.omega + weighted @ C
        self.xi = self.xi + weighted @ (surprise + C @ mu)
