"""The contract of a model: a deterministic step and its tangent."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import Declared

_DIFFERENCE_STEP = float(np.cbrt(np.finfo(float).eps))


class Model(Declared, ABC):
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
        moved = directional_derivative(lambda x: self.advance(x, steps), state, directions)
        return self.advance(state, steps), moved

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


def directional_derivative(
    function: Callable[[Array], Array], state: Array, directions: Array
) -> Array:
    """Central differences of `function` at `state` (..., n) along `directions` (..., m, n)."""
    centre = state[..., None, :]
    length = np.abs(directions).max(axis=-1, keepdims=True)
    # No variable that a direction touches moves by more than a small share of its own size.
    reach = (np.abs(directions) / (1 + np.abs(centre))).max(axis=-1, keepdims=True)
    step = _DIFFERENCE_STEP / np.where(length > 0, reach, 1.0)
    difference = function(centre + step * directions) - function(centre - step * directions)
    return difference / (2 * step)


def ring(size: int) -> tuple[Array, Array]:
    """The geometry of a periodic line with one variable at each point."""
    return np.arange(size, dtype=float)[:, None], np.array([float(size)])
