"""Square-root analysis of all observations at once, with Andrews' reduced gain."""

import numpy as np


def symmetric_root(M):
    values, vectors = np.linalg.eigh(M)
    return vectors @ np.diag(np.sqrt(np.maximum(values, 0))) @ vectors.T


def sqrt_analysis(problem, observation, ensemble, inflation=1.0):
    dof = ensemble.shape[0] - 1
    xm = ensemble.mean(axis=0)
    X = (ensemble - xm).T
    hx = problem.observe(ensemble)
    Y = (hx - hx.mean(axis=0)).T
    PHt = X @ Y.T / dof
    S = Y @ Y.T / dof + problem.R
    xm = xm + PHt @ np.linalg.solve(S, observation - hx.mean(axis=0))
    S_half, R_half = symmetric_root(S), symmetric_root(problem.R)
    reduced = PHt @ np.linalg.inv(S_half) @ np.linalg.inv(S_half + R_half)
    X = X - reduced @ Y
    return xm + inflation * X.T
