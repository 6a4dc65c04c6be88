"""Gauss-Hermite quadrature Kalman filter on a full tensor grid."""

from itertools import product

import numpy as np
from numpy.polynomial.hermite import hermgauss

from filterbench import Unsuitable

MAX_NODES = 20_000


class QuadratureFilter:
    def __init__(self, problem, rng, order=3):
        n = problem.size
        if order**n > MAX_NODES:
            raise Unsuitable(f"a grid of {order}^{n} nodes is too large")
        roots, masses = hermgauss(order)
        self._nodes = np.array(list(product(np.sqrt(2) * roots, repeat=n)))
        self._mass = np.array(list(product(masses / np.sqrt(np.pi), repeat=n))).prod(axis=1)
        self._problem = problem
        self.mean = problem.initial_mean
        self.covariance = problem.initial_covariance

    def _moments(self, function):
        """Mean and covariance of function(x), and its covariance with x."""
        dx = self._nodes @ np.linalg.cholesky(self.covariance).T
        values = function(self.mean + dx)
        centre = np.average(values, axis=0, weights=self._mass)
        dv = values - centre
        weighted = self._mass[:, np.newaxis] * dv
        return centre, dv.T @ weighted, dx.T @ weighted

    def predict(self):
        noise = self._problem.noise_along(self.mean)
        self.mean, spread, _ = self._moments(self._problem.step)
        self.covariance = spread + noise

    def update(self, observation):
        predicted, spread, cross = self._moments(self._problem.observe)
        gain = np.linalg.solve(spread + self._problem.R, cross.T).T
        self.mean = self.mean + gain @ (observation - predicted)
        self.covariance = self.covariance - gain @ cross.T
