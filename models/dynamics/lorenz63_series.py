"""KalmanNet's step of Lorenz-63: x ← Σⱼ₌₀..₅ (dt·A)ʲ/j! · x.

The tendency is A(x)·x, where A has the rows (−σ, σ, 0), (ρ − z, −1, 0) and (y, 0, −β). The series
is that of exp(dt·A) with A held at the start of the step. So the scheme is of first order, however
many terms it has.
"""

import numpy as np

from filterbench.models.numerics.arrays import Array

Constants = tuple[Array | float, Array | float, Array | float]
"""σ, ρ and β: numbers, or one for each state."""
_LAST_POWER = 5


def _times_matrix(states: Array, vectors: Array, constants: Constants) -> Array:
    """A(state)·vector, for arrays (..., 3) that broadcast."""
    (sigma, rho, beta), y, z = constants, states[..., 1], states[..., 2]
    u, v, w = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return np.stack([sigma * (v - u), (rho - z) * u - v, y * u - beta * w], axis=-1)


def series_advance(states: Array, steps: int, dt: float, constants: Constants) -> Array:
    """The states (..., 3) after so many steps."""
    for _ in range(steps):
        term = total = states
        for power in range(1, _LAST_POWER + 1):
            term = dt / power * _times_matrix(states, term, constants)
            total = total + term
        states = total
    return states if steps else states.copy()


def series_tangent(
    states: Array, directions: Array, steps: int, dt: float, constants: Constants
) -> Array:
    """The directions (..., m, 3) at the states (..., 3) after so many steps."""
    states, directions = states[..., None, :], directions.copy()
    for _ in range(steps):
        # A's first column changes by (0, −δz, δy), and the others do not change.
        column_change = directions[..., [0, 2, 1]] * [0.0, -1.0, 1.0]
        start, term, change = states, states, directions
        for power in range(1, _LAST_POWER + 1):
            change = _times_matrix(start, change, constants) + column_change * term[..., :1]
            change *= dt / power
            term = dt / power * _times_matrix(start, term, constants)
            states, directions = states + term, directions + change
    return directions
