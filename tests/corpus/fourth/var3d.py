"""Incremental 3D-Var in the control variable v, where x = xb + B^(1/2) v."""

import numpy as np
from scipy.sparse.linalg import cg


class ThreeDVar:
    accuracy = "approximate"

    def __init__(self, problem, rng, b_scale=1.0, outer_loops=2):
        self.problem = problem
        self.outer_loops = outer_loops
        lam, vec = np.linalg.eigh(b_scale * problem.initial_covariance)
        self.sqrtB = vec * np.sqrt(np.maximum(lam, 0))
        self.mean = problem.initial_mean.copy()

    def predict(self):
        self.mean = self.problem.step(self.mean)

    def update(self, y):
        pb, xb = self.problem, self.mean
        Rinv = np.linalg.inv(pb.R)
        v = np.zeros(pb.size)
        for _ in range(self.outer_loops):
            x = xb + self.sqrtB @ v
            G = pb.observation_jacobian(x) @ self.sqrtB
            d = pb.observation_difference(y, pb.observe(x))
            gradient = v - G.T @ Rinv @ d
            hessian = np.eye(pb.size) + G.T @ Rinv @ G
            dv, _ = cg(hessian, -gradient, rtol=1e-10)
            v = v + dv
        self.mean = xb + self.sqrtB @ v
