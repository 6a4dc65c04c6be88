"""Linear dynamics with a constant control input: x ← Φx + Bu."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array, apply_matrix, frozen
from filterbench.models.parameters import Key, Positive, as_matrix, as_vector


@dataclass(eq=False)
class Linear(Model):
    """A step is x ← Φx + drift + Bu. For example, `Linear([[1, 0.1], [0, 1]])`."""

    transition: Annotated[Any, Key("Φ, for one step.", "matrix")]
    drift: Annotated[Any, Key("Added in each step.", "vector")] = 0.0
    dt: Positive = 1.0
    control: Annotated[Any, Key("B; the identity by default.", "matrix")] = None
    input: Annotated[Any, Key("The constant u.", "vector")] = 0.0

    kind = "linear"

    def __post_init__(self) -> None:
        self.size = size = len(list(self.transition)) if np.iterable(self.transition) else 0
        self.transition = frozen(as_matrix("transition", self.transition, size, size))
        self.drift = frozen(as_vector("drift", self.drift, size))
        if self.control is None:
            pushed = as_vector("input", self.input, size)
        else:
            control = as_matrix("control", self.control, size)
            pushed = control @ as_vector("input", self.input, control.shape[1])
        self._offset = self.drift + pushed

    def advance(self, states: Array, steps: int) -> Array:
        states = self.checked(states)
        for _ in range(steps):
            states = apply_matrix(self.transition, states) + self._offset
        return states

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        for _ in range(steps):
            directions = directions @ self.transition.T
        return self.advance(state, steps), directions
