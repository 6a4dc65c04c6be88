"""A target that turns at an unknown rate, and the radar that sees its range and bearing."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge

from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.operators import Operator
from filterbench.models.parameters import BadKey, Key, Positive


@dataclass(eq=False)
class CoordinatedTurn(Model):
    """The state is (x, ẋ, y, ẏ, ω), and the velocity turns by ω radians in a unit of time."""

    dt: Positive = 1.0

    kind = "coordinated-turn"
    integrates = True
    size = 5

    def advance(self, states: Array, steps: int) -> Array:
        (position, velocity, rate), time = _to_complex(self.checked(states)), steps * self.dt
        half, chord = _arc(rate * time / 2)
        return _from_complex(position + time * chord * half * velocity, half**2 * velocity, rate)

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        (_, velocity, rate), time = _to_complex(self.checked(state)[..., None, :]), steps * self.dt
        d_position, d_velocity, d_rate = _to_complex(directions)
        angle = rate * time / 2
        half, chord = _arc(angle)
        small = np.abs(angle) < 1e-3  # where the difference below would cancel
        slope = np.where(small, -angle / 3, (half.real - chord) / np.where(small, 1.0, angle))
        bend = (slope + 1j * chord) * (time / 2) * d_rate * velocity
        turned = half**2 * (d_velocity + 1j * time * d_rate * velocity)
        carried = _from_complex(
            d_position + time * half * (chord * d_velocity + bend), turned, d_rate
        )
        return self.advance(state, steps), carried


def _arc(angle: Array) -> tuple[Array, Array]:
    """For half the angle of an arc: the direction of its chord, and the chord over the arc."""
    return np.exp(1j * angle), np.sinc(angle / np.pi)


def _to_complex(x: Array) -> tuple[Array, Array, Array]:
    return x[..., 0] + 1j * x[..., 2], x[..., 1] + 1j * x[..., 3], x[..., 4]


def _from_complex(position: Array, velocity: Array, rate: Array) -> Array:
    parts = position.real, velocity.real, position.imag, velocity.imag, rate
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


@dataclass(eq=False)
class RangeBearing(Operator):
    """The distance from the origin, and the angle from the x axis towards the y axis."""

    model: Model
    x: Annotated[int, Ge(0), Key("The index of x in the state.")] = 0
    y: Annotated[int, Ge(0), Key("The index of y in the state.")] = 2

    kind = "range-bearing"
    is_linear = False
    angles = (1,)

    def __post_init__(self) -> None:
        for key in ("x", "y"):
            if getattr(self, key) >= self.model.size:
                raise BadKey(key, f"is past the state; use 0 to {self.model.size - 1}")

    def __call__(self, states: Array) -> Array:
        x, y = states[..., self.x], states[..., self.y]
        return np.stack([np.hypot(x, y), np.arctan2(y, x)], axis=-1)

    def tangent(self, state: Array, directions: Array) -> Array:
        place = state[..., None, self.x] + 1j * state[..., None, self.y]
        relative = (directions[..., self.x] + 1j * directions[..., self.y]) / place
        return np.stack([np.abs(place) * relative.real, relative.imag], axis=-1)
