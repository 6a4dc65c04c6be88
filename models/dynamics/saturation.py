"""An instrument that saturates, as a nonlinear observation of a whole state."""

from dataclasses import dataclass

import numpy as np

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.operators import Operator


@dataclass(eq=False)
class Arctan(Operator):
    """Each variable's arctangent."""

    model: Model

    kind = "arctan"
    is_linear = False

    def __post_init__(self) -> None:
        self.sites = np.arange(self.model.size)

    def __call__(self, states: Array) -> Array:
        return np.arctan(states)

    def tangent(self, state: Array, directions: Array) -> Array:
        return directions / (1 + state[..., None, :] ** 2)
