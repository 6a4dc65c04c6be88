"""Iterative EnKF (Sakov, Oliver and Bertino 2012), transform variant."""

import numpy as np

from filterbench import Unsuitable


class TransformIEnKF:
    """Gauss-Newton on the weights of the previous analysis ensemble, for a perfect model."""

    def __init__(self, problem, rng, members=20, inflation=1.02, max_iter=8, tol=1e-4):
        if np.any(problem.Q):
            raise Unsuitable("the iterative filter assumes a perfect model")
        self.problem = problem
        self.inflation = inflation
        self.max_iter = max_iter
        self.tol = tol
        self.ensemble = problem.sample_initial(rng, members)
        self.previous = self.ensemble
        self.diagnostics = {"iterations": 0}

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.previous = self.ensemble
        self.ensemble = self.problem.step(self.ensemble)

    def update(self, observation):
        problem = self.problem
        N = len(self.previous)
        x0 = self.previous.mean(axis=0)
        A0 = self.previous - x0
        precision = np.linalg.inv(problem.R)

        w = np.zeros(N)
        T = T_inv = np.eye(N)
        for iteration in range(1, self.max_iter + 1):
            self.diagnostics = {"iterations": iteration}
            observed = problem.observe(problem.step(x0 + w @ A0 + T @ A0))
            centre = observed.mean(axis=0)
            Y = T_inv @ (observed - centre)

            gradient = (N - 1) * w - Y @ precision @ (observation - centre)
            values, vectors = np.linalg.eigh((N - 1) * np.eye(N) + Y @ precision @ Y.T)
            dw = vectors @ (vectors.T @ gradient / values)
            w = w - dw

            scale = np.sqrt(values / (N - 1))
            T = (vectors / scale) @ vectors.T
            T_inv = (vectors * scale) @ vectors.T
            if np.linalg.norm(dw) < self.tol:
                break

        smoothed = x0 + w @ A0 + T @ A0
        analysis = problem.step(smoothed)
        xa = analysis.mean(axis=0)
        self.ensemble = xa + self.inflation * (analysis - xa)
