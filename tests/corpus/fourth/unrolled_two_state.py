"""Two states and one sensor, with the matrix products written out as they would be in C."""

import math

import numpy as np


def two_state(observations, problem):
    x = problem.initial_mean
    (p00, p01), (_, p11) = problem.initial_covariance
    means, covariances = [], []
    for k, (z,) in enumerate(observations):
        now = problem.at(k + 1)
        (a, b), (c, d) = now.F
        q = now.Q
        x = now.step(x)
        n00 = a * a * p00 + 2 * a * b * p01 + b * b * p11 + q[0, 0]
        n01 = a * c * p00 + (a * d + b * c) * p01 + b * d * p11 + q[0, 1]
        n11 = c * c * p00 + 2 * c * d * p01 + d * d * p11 + q[1, 1]
        p00, p01, p11 = n00, n01, n11
        if not math.isnan(z):
            h0, h1 = now.H[0]
            g0, g1 = p00 * h0 + p01 * h1, p01 * h0 + p11 * h1
            s = h0 * g0 + h1 * g1 + now.R[0, 0]
            error = z - h0 * x[0] - h1 * x[1]
            x = np.array([x[0] + g0 / s * error, x[1] + g1 / s * error])
            p00 -= g0 * g0 / s
            p01 -= g0 * g1 / s
            p11 -= g1 * g1 / s
        means.append(x)
        covariances.append([[p00, p01], [p01, p11]])
    return np.array(means), np.array(covariances)


two_state.sizes = (2, 1)
