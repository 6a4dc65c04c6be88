"""The exact long-run error of a filter with a constant gain on a linear problem."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem

_ROUNDING = 1e-12


def steady_state(problem: Problem, gains: Array) -> dict[str, Array]:
    """For gains (replicates, n, p): the spectral radius of (I − KH)Φ, and each variable's RMS
    error.

    The analysis error follows e ← (I − KH)(Φe + w) − Kε. It settles only if that radius is below
    1; otherwise the RMS is given as infinite.
    """
    distinct, owner = np.unique(gains, axis=0, return_inverse=True)
    size = problem.size
    with problem.without_counting():
        _, noise = problem.propagate(np.zeros(size), np.zeros((size, size)))
    radii, errors = np.full(len(distinct), np.inf), np.full((len(distinct), size), np.inf)
    for row in np.flatnonzero(np.isfinite(distinct).all(axis=(1, 2))):
        gain = distinct[row]
        contraction = np.eye(size) - gain @ problem.H
        radii[row] = np.abs(np.linalg.eigvals(contraction @ problem.F)).max()
        if radii[row] < 1 - _ROUNDING:
            forcing = contraction @ noise @ contraction.T + gain @ problem.R @ gain.T
            variances = solve_discrete_lyapunov(contraction @ problem.F, forcing).diagonal()
            errors[row] = np.sqrt(variances.clip(0))
    return {"spectral_radius": radii[owner.ravel()], "steady_rms": errors[owner.ravel()]}
