"""A model whose state is followed by some of its own parameters, so that filters estimate them."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random
from filterbench.models.timetable import Instant
from filterbench.models.unsuitable import Unsuitable


class Augmented(Model):
    """Each state runs with its own values of the parameters, which stay as they are."""

    def __init__(self, base: Model, names: Sequence[str]) -> None:
        self.base, self.names = base, list(names)
        self.size, self.dt = base.size + len(names), base.dt
        self.depends_on, self.is_random = base.depends_on, base.is_random
        self.integrates = base.integrates

    def at_instant(self, instant: Instant) -> Self:
        return self._but(instant=instant, base=self.base.at_instant(instant))

    def with_step(self, dt: float) -> Self:
        return self._but(dt=dt, base=self.base.with_step(dt))

    def advance(self, states: Array, steps: int) -> Array:
        return self._advance(states, steps, None)

    def advance_randomly(self, states: Array, steps: int, rng: Random) -> Array:
        return self._advance(states, steps, rng)

    def _advance(self, states: Array, steps: int, rng: Random | None) -> Array:
        moved, size = self.checked(states).copy(), self.base.size
        values = {name: moved[..., size + place] for place, name in enumerate(self.names)}
        moved[..., :size] = self.base.advance_each(moved[..., :size].copy(), steps, values, rng)
        return moved

    def start(self) -> Array:
        return np.append(self.base.start(), [self.base.estimable[name] for name in self.names])

    def field(self, state: Array) -> Array:
        return self.base.field(state[: self.base.size])

    def geometry(self) -> None:
        raise Unsuitable("an estimated parameter has no place on the grid; turn localisation off")
