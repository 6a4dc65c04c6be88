"""The contract of a model: a deterministic step and its tangent."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.derivatives.finite_differences import Differenced
from filterbench.models.foreign_arrays import plain_argument
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random
from filterbench.models.parameters import declared_types
from filterbench.models.user_functions.isolation import isolate

NOT_ADDITIVE = (
    "the model draws its own noise, and this method needs a deterministic step with noise added "
    "to it; use pf, or an ensemble filter such as enkf"
)


class Model(Differenced, ABC):
    """Dynamics on states of `size` variables; one step lasts `dt`.

    A subclass sets `size` and gives `advance`, and if it can an exact `tangent`:

        class Decay(Model):
            size = 2

            def advance(self, states, steps):
                return 0.9**steps * states

    One that changes with time sets `depends_on = {"time"}`, and reads `self.instant.time`, at
    which the first of the steps begins.
    """

    kind: ClassVar[str]
    """The name of a built-in model in experiment files."""
    size: int
    dt: float = 1.0
    costly: bool = False
    """Whether a truth is slow enough to compute that it is cached for all the entries."""
    integrates: bool = False
    """Whether its steps approximate an equation in continuous time, so that `dt` may change."""
    is_random: bool = False
    """Whether it draws noise of its own, in `advance_randomly`."""
    _noun = "model"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        isolate(cls, ("advance", "advance_randomly", "advance_each", "tangent"))

    @abstractmethod
    def advance(self, states: Array, steps: int) -> Array:
        """Return the states (..., n) after `steps` steps, without noise.

        A subclass of yours is given a copy of `states`, so it may change or return its argument.
        """

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        """Advance a state, and apply the tangent linear model along its trajectory.

        The default uses central differences. Override it if you have the exact tangent.

        Args:
            state: (..., n).
            directions: (..., m, n), perturbations of the state, one in each row.
            steps: The number of steps.

        Returns:
            The advanced state (..., n) and the advanced directions (..., m, n).
        """
        state, directions = self.checked(state), self.checked(directions)
        moved = self.differences(lambda x: self.advance(x.copy(), steps), state, directions, steps)
        return self.advance(state, steps), moved

    def advance_randomly(self, states: Array, steps: int, rng: Random) -> Array:
        """As `advance`, for a model that `is_random`."""
        return self.advance(states, steps)

    @property
    def takes_any_step(self) -> bool:
        """Whether `with_step` gives the same dynamics."""
        return self.integrates or "dt" in self.depends_on

    def with_step(self, dt: float) -> Self:
        """A copy with another `dt`."""
        return self._copy_with(dt=dt)

    @property
    def estimable(self) -> dict[str, float]:
        """What a filter could estimate: the fields of a dataclass that are floats."""
        values = {name: getattr(self, name) for name in declared_types(type(self)) if name != "dt"}
        return {name: value for name, value in values.items() if isinstance(value, float)}

    def advance_each(
        self, states: Array, steps: int, values: Mapping[str, Array], rng: Random | None = None
    ) -> Array:
        """As `advance`, but each state has its own `values` (...,) of some parameters.

        This form makes a model for each state, so override it for speed. A value that the
        constructor refuses gives NaN.
        """
        if self.is_random:
            raise ValueError("a random model must give `advance_each`, to estimate its parameters")
        moved = np.full(states.shape, np.nan)
        for place in np.ndindex(states.shape[:-1]):
            parameters = {name: float(each[place]) for name, each in values.items()}
            model = self._with_parameters(parameters)
            if model is not None:
                moved[place] = model.advance(states[place].copy(), steps)
        return moved

    def _with_parameters(self, values: dict[str, Any]) -> "Model | None":
        with suppress(ValueError):
            changed = replace(self, **values)  # type: ignore[type-var]
            return changed.at_instant(self.instant) if self.depends_on else changed
        return None

    @property
    def has_own_tangent(self) -> bool:
        """Whether `tangent` comes from a formula, and not from differences."""
        return type(self).tangent is not Model.tangent

    def checked(self, states: ArrayLike) -> Array:
        """Return `states` as floats. Raises ValueError unless their shape is (..., n)."""
        array = np.asarray(plain_argument(states), dtype=float)
        if array.shape[-1:] != (self.size,):
            raise ValueError(
                f"got states of shape {array.shape}; the last axis must be the {self.size} "
                "state variables (one member to a row)"
            )
        return array

    def paired(self, state: ArrayLike, directions: ArrayLike) -> tuple[Array, Array]:
        """Check states (..., n) and directions (..., m, n), and broadcast their leading axes."""
        state, directions = self.checked(state), self.checked(directions)
        if state.shape[:-1] == directions.shape[:-2]:
            return state, directions
        block = np.broadcast_shapes(state.shape[:-1], directions.shape[:-2])
        count = directions.shape[-2] if directions.ndim > 1 else 1
        return (
            np.broadcast_to(state, (*block, self.size)),
            np.broadcast_to(directions, (*block, count, self.size)),
        )

    def start(self) -> Array:
        """The default (n,) of `initial.mean`."""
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
