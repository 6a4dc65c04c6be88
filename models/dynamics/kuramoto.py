"""Kuramoto-Sivashinsky: uₜ = −uuₓ − uₓₓ − uₓₓₓₓ on a periodic line.

Fourier in space; in time, the fourth-order exponential scheme ETDRK4 of Cox and Matthews, with
its coefficients by the contour means of Kassam and Trefethen (2005).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from annotated_types import Ge
from numpy.fft import irfft, rfft

from filterbench.models.dynamics.model import Model, ring
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import Key, Positive, Size


@dataclass(eq=False)
class KuramotoSivashinsky(Model):
    """A flame front on `size` points of a periodic line."""

    size: Annotated[Size, Ge(8)] = 128
    length: Annotated[Positive, Key("The period; 32π by default.")] = 32 * np.pi
    dt: Positive = 0.5

    kind = "kuramoto-sivashinsky"
    integrates = True

    def __post_init__(self) -> None:
        size, length, dt = self.size, self.length, self.dt
        wavenumbers = 2 * np.pi / length * np.arange(size // 2 + 1)
        growth = dt * (wavenumbers**2 - wavenumbers**4)
        self._whole, self._half = np.exp(growth) + 0j, np.exp(growth / 2) + 0j
        advection = -0.5j * wavenumbers  # −uuₓ = −(u²)ₓ / 2
        if size % 2 == 0:
            advection[-1] = 0  # the shortest wave has no derivative on the grid
        z = growth[:, None] + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)

        def weight(values: Array) -> Array:
            return dt * values.mean(axis=1).real * advection

        self._midway = weight((np.exp(z / 2) - 1) / z)
        self._first = weight((-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3)
        self._middle = weight(2 * (2 + z + np.exp(z) * (z - 2)) / z**3)
        self._last = weight((-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3)

    def with_step(self, dt: float) -> Self:
        return replace(self, dt=dt)

    def advance(self, states: Array, steps: int) -> Array:
        return self._integrate(self.checked(states), steps, np.square)

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        states, directions = self.paired(state, directions)
        stacked = np.concatenate([states[..., None, :], directions], axis=-2)
        moved = self._integrate(stacked, steps, _square_and_its_derivative)
        if states.shape != np.shape(state):
            return self.advance(state, steps), moved[..., 1:, :]
        return moved[..., 0, :], moved[..., 1:, :]

    def _integrate(self, fields: Array, steps: int, square: Callable[[Array], Array]) -> Array:
        def squared(spectrum: Array) -> Array:
            return rfft(square(irfft(spectrum, self.size)))

        v = rfft(fields)
        for _ in range(steps):
            at_v, drifted = rfft(square(fields)), self._half * v
            a = drifted + self._midway * at_v
            at_a = squared(a)
            at_b = squared(drifted + self._midway * at_a)
            at_c = squared(self._half * a + self._midway * (2 * at_b - at_v))
            v = self._whole * v + self._first * at_v + self._middle * (at_a + at_b)
            v += self._last * at_c
            fields = irfft(v, self.size)
        return fields

    def start(self) -> Array:
        angle = 2 * np.pi * np.arange(self.size) / self.size
        return np.cos(angle) * (1 + np.sin(angle))

    def geometry(self) -> tuple[Array, Array]:
        return ring(self.size)


def _square_and_its_derivative(stacked: Array) -> Array:
    """u² for the first row, and 2u·δu for the directions below it."""
    product = stacked * stacked[..., :1, :]
    product[..., 1:, :] *= 2
    return product
