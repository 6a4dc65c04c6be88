"""The growth model, a classic of particle filtering, and the square by which it is observed."""

from dataclasses import dataclass

import numpy as np

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.operators import Operator
from filterbench.models.parameters import Finite, Positive


@dataclass(eq=False)
class Growth(Model):
    """Step k is x ← x/2 + `gain`·x/(1 + x²) + `forcing`·cos(`frequency`·k)."""

    gain: Finite = 25.0
    forcing: Finite = 8.0
    frequency: Finite = 1.2

    kind = "growth"
    size = 1
    depends_on = frozenset({"time"})

    def _step(self, x: Array, done: int) -> Array:
        drive = self.forcing * np.cos(self.frequency * self.instant.after(done + 1).time)
        return x / 2 + self.gain * x / (1 + x**2) + drive

    def advance(self, states: Array, steps: int) -> Array:
        states = self.checked(states)
        for done in range(steps):
            states = self._step(states, done)
        return states

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        x = self.checked(state)
        for done in range(steps):
            slope = 0.5 + self.gain * (1 - x**2) / (1 + x**2) ** 2
            x, directions = self._step(x, done), slope[..., None] * directions
        return x, directions


@dataclass(eq=False)
class Square(Operator):
    """Each variable's square over a `divisor`, which hides its sign."""

    divisor: Positive = 20.0

    kind = "square"
    is_linear = False

    def __call__(self, states: Array) -> Array:
        return states**2 / self.divisor

    def tangent(self, state: Array, directions: Array) -> Array:
        return 2 * state[..., None, :] * directions / self.divisor
