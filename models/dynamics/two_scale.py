"""Lorenz-96 with two scales, as in Wilks (2005): fast V on one ring drive slow U on another.

dUₖ/dt = Uₖ₋₁(Uₖ₊₁ − Uₖ₋₂) − Uₖ + F − (hc/b) Σ (the V of Uₖ)
dVⱼ/dt = cb Vⱼ₊₁(Vⱼ₋₁ − Vⱼ₊₂) − cVⱼ + (hc/b) (the U of Vⱼ)
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import kernel, vectorised_helper
from filterbench.models.numerics.streams import Random
from filterbench.models.parameters import Finite, Key, Positive

_RK4 = np.array([[1 / 6, 1 / 2], [1 / 3, 1 / 2], [1 / 3, 1.0], [1 / 6, 0.0]])


@vectorised_helper
def _tendency(x: Array, slow: int, constants: Array, ring: Array, out: Array) -> None:
    forcing, h, b, c = constants[0], constants[1], constants[2], constants[3]
    count = len(x) - slow
    fast, drive = count // slow, h * c / b
    for j in range(count):
        ring[j + 1] = x[slow + j]
    ring[0], ring[count + 1], ring[count + 2] = ring[count], ring[1], ring[2]
    for k in range(slow):
        own, target, total = ring[k * fast :], out[slow + k * fast :], 0.0
        for j in range(fast):
            target[j] = c * (b * own[j + 2] * (own[j] - own[j + 3]) - own[j + 1]) + drive * x[k]
            total += own[j + 1]
        advection = x[(k - 1) % slow] * (x[(k + 1) % slow] - x[(k - 2) % slow])
        out[k] = advection - x[k] + forcing - drive * total


@kernel
def _advance(states: Array, slow: int, constants: Array, steps: int, stages: Array) -> None:
    size = states.shape[1]
    start, at, slope, ring = np.empty(size), np.empty(size), np.empty(size), np.empty(size + 3)
    for row in range(len(states)):
        x = states[row]
        for _ in range(steps):
            for i in range(size):
                start[i] = at[i] = x[i]
            for k in range(len(stages)):
                _tendency(at, slow, constants[row], ring, slope)
                weight, node = stages[k, 0], stages[k, 1]
                for i in range(size):
                    x[i] += weight * slope[i]
                    at[i] = start[i] + node * slope[i]


@dataclass(eq=False)
class TwoScaleLorenz96(Model):
    """Lorenz's two rings, stepped by RK4. The state is the `slow` variables and then the fast."""

    slow: Annotated[int, Ge(4), Le(3000)] = 8
    fast: Annotated[int, Ge(1), Le(3000), Key("Fast variables per slow one.")] = 32
    forcing: Finite = 20.0
    coupling: Annotated[Finite, Key("The coupling constant h.")] = 1.0
    amplitude_ratio: Annotated[Positive, Key("b: slow amplitude over fast.")] = 10.0
    speed_ratio: Annotated[Positive, Key("c: fast speed over slow.")] = 10.0
    dt: Positive = 0.005

    kind = "two-scale-lorenz96"
    integrates = True

    def __post_init__(self) -> None:
        self.size = self.slow * (1 + self.fast)

    def advance(self, states: Array, steps: int) -> Array:
        return self.advance_each(states, steps, {})

    def advance_each(
        self, states: Array, steps: int, values: Mapping[str, Array], rng: Random | None = None
    ) -> Array:
        moved = as_contiguous(self.checked(states)).copy()
        constants = np.empty((*moved.shape[:-1], 4))
        for place, name in enumerate(("forcing", "coupling", "amplitude_ratio", "speed_ratio")):
            constants[..., place] = values.get(name, getattr(self, name))
        rows = moved.reshape(-1, self.size)
        _advance(rows, self.slow, constants.reshape(-1, 4), steps, self.dt * _RK4)
        return moved

    def start(self) -> Array:
        return np.eye(1, self.size)[0]
