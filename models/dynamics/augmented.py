"""A model whose state is followed by some parameters, so that filters estimate them."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random
from filterbench.models.timetable import Instant
from filterbench.models.unsuitable import Unsuitable


class Augmented(Model):
    """Each state runs with its own values of the parameters, which stay as they are.

    `parameters` gives their names and usual values. Those that `base` lacks are only carried along,
    for the observation function.
    """

    def __init__(self, base: Model, parameters: Mapping[str, float]) -> None:
        self.base, self._parameters = base, dict(parameters)
        self.size, self.dt = base.size + len(parameters), base.dt
        self._places = {
            name: base.size + turn for turn, name in enumerate(parameters) if name in base.estimable
        }
        self.depends_on, self.is_random = base.depends_on, base.is_random
        self.integrates = base.integrates

    def at_instant(self, instant: Instant) -> Self:
        return self._copy_with(instant=instant, base=self.base.at_instant(instant))

    @property
    def takes_any_step(self) -> bool:
        # A model that is made anew for each state forgets the step that its numbers were given for.
        return super().takes_any_step if self._places else self.base.takes_any_step

    def with_step(self, dt: float) -> Self:
        return self._copy_with(dt=dt, base=self.base.with_step(dt))

    def advance(self, states: Array, steps: int) -> Array:
        return self._advance(states, steps, None)

    def advance_randomly(self, states: Array, steps: int, rng: Random) -> Array:
        return self._advance(states, steps, rng)

    def _advance(self, states: Array, steps: int, rng: Random | None) -> Array:
        moved, size = self.checked(states).copy(), self.base.size
        own = moved[..., :size].copy()
        if self._places:
            values = {name: moved[..., place] for name, place in self._places.items()}
            moved[..., :size] = self.base.advance_each(own, steps, values, rng)
        elif rng is None:
            moved[..., :size] = self.base.advance(own, steps)
        else:
            moved[..., :size] = self.base.advance_randomly(own, steps, rng)
        return moved

    def start(self) -> Array:
        return np.append(self.base.start(), list(self._parameters.values()))

    def field(self, state: Array) -> Array:
        return self.base.field(state[: self.base.size])

    def geometry(self) -> None:
        raise Unsuitable("an estimated parameter has no place on the grid; turn localisation off")
