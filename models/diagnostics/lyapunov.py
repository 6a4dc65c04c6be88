"""Lyapunov exponents by repeated orthogonalisation (Benettin et al., 1980)."""

import numpy as np

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random


def lyapunov_exponents(
    model: Model, states: Array, rng: Random, count: int, duration: float, interval: float = 0.5
) -> Array:
    """The `count` leading exponents (..., count), per unit time, along runs from `states`.

    The directions are orthogonalised every `interval`, and first get a twentieth of `duration`,
    not counted, to line up.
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
