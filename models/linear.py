"""Linear dynamics with a constant control input: x ← Φx + Bu."""

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.arrays import Array, apply_matrix, frozen
from filterbench.models.dynamics import Model


class Linear(Model):
    """`transition` is Φ, and `drift` the product Bu."""

    def __init__(self, transition: ArrayLike, drift: ArrayLike = 0.0, dt: float = 1.0) -> None:
        self.transition = frozen(transition)
        self.size = len(self.transition)
        self.drift = frozen(np.broadcast_to(drift, self.size))
        self.dt = dt

    def advance(self, states: Array, steps: int) -> Array:
        for _ in range(steps):
            states = apply_matrix(self.transition, states) + self.drift
        return states

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        for _ in range(steps):
            directions = directions @ self.transition.T
        return self.advance(state, steps), directions
