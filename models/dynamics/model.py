"""The contract of a model: a deterministic step and its tangent."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.differences import Differenced, directional_derivative
from filterbench.models.numerics.arrays import Array


class Model(Differenced, ABC):
    """Dynamics on states of `size` variables; one step lasts `dt`.

    A subclass sets `size` and gives `advance`, and if it can an exact `tangent`:

        class Decay(Model):
            size = 2

            def advance(self, states, steps):
                return 0.9**steps * states
    """

    kind: ClassVar[str]
    """The name of a built-in model in experiment files."""
    size: int
    dt: float = 1.0
    costly: bool = False
    """Whether a truth is dear enough to keep in memory, and not run again for each entry."""

    @abstractmethod
    def advance(self, states: Array, steps: int) -> Array:
        """States (..., n) after `steps` steps, in a new array."""

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        """Advance `state` (..., n), and carry `directions` (..., m, n) along it to first order.

        Models without an exact tangent inherit these central differences.
        """
        state, directions = self.checked(state), self.checked(directions)
        moved = directional_derivative(
            lambda x: self.advance(x.copy(), steps), state, directions, self._scales
        )
        return self.advance(state, steps), moved

    @property
    def has_own_tangent(self) -> bool:
        """Whether `tangent` comes from a formula, and not from differences."""
        return type(self).tangent is not Model.tangent

    def checked(self, states: ArrayLike) -> Array:
        """`states` as floats, if their last axis is the variables."""
        array = np.asarray(states, dtype=float)
        if array.shape[-1:] != (self.size,):
            raise ValueError(
                f"got states of shape {array.shape}; the last axis must be the {self.size} "
                "state variables (one member to a row)"
            )
        return array

    def start(self) -> Array:
        """The state that stands in for `initial.mean` when a file gives none."""
        return np.zeros(self.size)

    def field(self, state: Array) -> Array:
        """The state (n,) as a picture (rows, columns), for maps."""
        return state[None]

    def geometry(self) -> tuple[Array, Array | None] | None:
        """Each variable's position (n, d) in grid points, and the periods (d,) if the grid wraps.

        None for a model without space, where every observation is local to every variable.
        """
        return None


def ring(size: int) -> tuple[Array, Array]:
    """The geometry of a periodic line with one variable at each point."""
    return np.arange(size, dtype=float)[:, None], np.array([float(size)])
