"""Gaussian second-order filter, with Hessians from central differences of the Jacobians."""

import numpy as np


def hessians(jacobian, x, delta):
    """Array [i, j, k] of d2 g_i / dx_j dx_k."""
    slices = [(jacobian(x + e) - jacobian(x - e)) / (2 * delta) for e in delta * np.eye(x.size)]
    G = np.stack(slices, axis=-1)
    return (G + G.transpose(0, 2, 1)) / 2


def curvature_terms(G, P):
    """What the quadratic part adds to the mean and to the covariance."""
    GP = G @ P
    shift = 0.5 * np.einsum("ijj->i", GP)
    extra = 0.5 * np.einsum("ajk,bkj->ab", GP, GP)
    return shift, extra


class SecondOrderEKF:
    def __init__(self, problem, rng, delta=1e-3):
        self.model, self.delta = problem, delta
        self.m, self.P = problem.initial_mean, problem.initial_covariance

    mean = property(lambda self: self.m)
    covariance = property(lambda self: self.P)

    def predict(self):
        model, m, P = self.model, self.m, self.P
        A = model.jacobian(m)
        drift, widening = curvature_terms(hessians(model.jacobian, m, self.delta), P)
        self.m = model.step(m) + drift
        self.P = A @ P @ A.T + widening + model.noise_along(m)

    def update(self, y):
        model, m, P = self.model, self.m, self.P
        C = model.observation_jacobian(m)
        bias, blur = curvature_terms(hessians(model.observation_jacobian, m, self.delta), P)
        v = y - model.observe(m) - bias
        S = C @ P @ C.T + blur + model.R
        K = np.linalg.solve(S, C @ P).T
        P = P - K @ S @ K.T
        self.m, self.P = m + K @ v, (P + P.T) / 2
