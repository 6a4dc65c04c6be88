"""Lyapunov exponents by repeated orthogonalisation (Benettin et al., 1980)."""

import numpy as np

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random


def lyapunov_exponents(
    model: Model, states: Array, rng: Random, count: int, duration: float, interval: float = 0.5
) -> Array:
    """Estimate the leading Lyapunov exponents by repeated QR decomposition.

    Args:
        model: The dynamics, with their tangent.
        states: (..., n), where the runs start.
        rng: Draws the initial directions.
        count: How many exponents.
        duration: The model time to average over. A further twentieth comes first, uncounted.
        interval: The model time between orthogonalisations.

    Returns:
        (..., count), per unit of time, from the largest down.
    """
    steps = max(1, round(interval / model.dt))
    rounds = max(1, round(duration / (steps * model.dt)))
    directions = rng.standard_normal((*states.shape[:-1], count, model.size))
    growth = np.zeros(directions.shape[:-1])
    for turn in range(-1 - rounds // 20, rounds):
        states, directions = model.tangent(states, directions, steps)
        basis, triangle = np.linalg.qr(directions.mT)
        directions = basis.mT
        if turn >= 0:
            growth += np.log(np.abs(triangle.diagonal(axis1=-2, axis2=-1)))
    return -np.sort(-growth) / (rounds * steps * model.dt)
