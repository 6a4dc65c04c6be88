"""The dynamics of one cycle: the model as it then is, and where its noise arrives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filterbench.models.covariance import Covariance, Factored, Undefined
from filterbench.models.dynamics.linear import Linear
from filterbench.models.dynamics.model import NOT_ADDITIVE, Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random


class Leg(NamedTuple):
    """Some steps of the model, and the noise that is added after them."""

    model: Model
    steps: int
    noise: Covariance


@dataclass(frozen=True, eq=False)
class Transition:
    """`noise` arrives at the end of the `steps`, or in equal parts at each."""

    model: Model
    steps: int
    noise: Covariance
    noise_each_step: bool

    @cached_property
    def legs(self) -> list[Leg]:
        """The cycle, cut wherever noise is added: one leg, or one for each step."""
        model = self.model
        if not self.noise_each_step or self.noise.is_zero:
            return [Leg(model, self.steps, self.noise)]
        part = self.noise.scaled(1 / self.steps)
        if "time" not in model.depends_on:
            return [Leg(model, 1, part)] * self.steps
        return [Leg(model.at_instant(model.instant.after(i)), 1, part) for i in range(self.steps)]

    @cached_property
    def cycle_noise(self) -> Covariance:
        """The noise as seen at the cycle's end.

        If a nonlinear model gets it at each step, that depends on the state, and this is the
        plain sum of its parts.
        """
        if self.model.is_random:
            return Undefined(self.model.size, NOT_ADDITIVE)
        if len(self.legs) == 1 or not isinstance(self.model, Linear):
            return self.noise
        root = self.legs[0].noise.root
        for model, _, noise in self.legs[1:]:
            assert isinstance(model, Linear)
            root = np.linalg.qr(np.vstack([root @ model.matrix(1).T, noise.root])).R
        return Factored(root)

    def forecast(self, states: Array, rng: Random) -> Array:
        """States (..., n) one cycle later, each with its own draw of the noise."""
        for model, steps, noise in self.legs:
            if model.is_random:
                states = model.advance_randomly(states, steps, rng)
            else:
                states = model.advance(states, steps)
            if not noise.is_zero:
                noise.add_to(states, rng)
        return states
