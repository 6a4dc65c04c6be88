"""Lorenz (1963): ẋ = σ(y − x), ẏ = x(ρ − z) − y, ż = xy − βz."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from filterbench.models.dynamics.lorenz63_series import series_advance, series_tangent
from filterbench.models.dynamics.model import Model
from filterbench.models.dynamics.schemes import integrate
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import compact_kernel, helper, kernel, vectorised_helper
from filterbench.models.numerics.streams import Random
from filterbench.models.parameters import Finite, Positive

_Point = tuple[float, float, float]
_TILE = 128  # states stepped side by side: they fill the vector registers and stay in cache


@helper
def _tendency(p: _Point, constants: _Point) -> _Point:
    (x, y, z), (sigma, rho, beta) = p, constants
    return sigma * (y - x), x * (rho - z) - y, x * y - beta * z


@helper
def _tangent_tendency(p: _Point, d: _Point, constants: _Point) -> _Point:
    (x, y, z), (dx, dy, dz), (sigma, rho, beta) = p, d, constants
    return sigma * (dy - dx), dx * (rho - z) - x * dz - dy, dx * y + x * dy - beta * dz


@helper
def _add_scaled(p: _Point, h: float, slope: _Point) -> _Point:
    return p[0] + h * slope[0], p[1] + h * slope[1], p[2] + h * slope[2]


@helper
def _rk4_sum(p: _Point, dt: float, k1: _Point, k2: _Point, k3: _Point, k4: _Point) -> _Point:
    return _add_scaled(
        p, dt / 6, _add_scaled(_add_scaled(k1, 1.0, k4), 2.0, _add_scaled(k2, 1.0, k3))
    )


@helper
def _rk4_step(p: _Point, dt: float, constants: _Point) -> _Point:
    k1 = _tendency(p, constants)
    k2 = _tendency(_add_scaled(p, dt / 2, k1), constants)
    k3 = _tendency(_add_scaled(p, dt / 2, k2), constants)
    return _rk4_sum(p, dt, k1, k2, k3, _tendency(_add_scaled(p, dt, k3), constants))


@helper
def _rk4_tangent_step(p: _Point, d: _Point, dt: float, constants: _Point) -> _Point:
    p2 = _add_scaled(p, dt / 2, _tendency(p, constants))
    p3 = _add_scaled(p, dt / 2, _tendency(p2, constants))
    p4 = _add_scaled(p, dt, _tendency(p3, constants))
    k1 = _tangent_tendency(p, d, constants)
    k2 = _tangent_tendency(p2, _add_scaled(d, dt / 2, k1), constants)
    k3 = _tangent_tendency(p3, _add_scaled(d, dt / 2, k2), constants)
    return _rk4_sum(d, dt, k1, k2, k3, _tangent_tendency(p4, _add_scaled(d, dt, k3), constants))


@helper
def _get(tile: Array, i: int) -> _Point:
    """A tile holds all x, then all y, then all z. Fixed offsets let the compiler vectorise."""
    at = np.uint64(i)
    return tile[at], tile[at + np.uint64(_TILE)], tile[at + np.uint64(2 * _TILE)]


@helper
def _put(tile: Array, i: int, p: _Point) -> None:
    at = np.uint64(i)
    tile[at], tile[at + np.uint64(_TILE)], tile[at + np.uint64(2 * _TILE)] = p


@vectorised_helper
def _step_tile(tile: Array, count: int, dt: float, constants: _Point, euler: bool) -> None:
    if euler:
        for i in range(count):
            _put(tile, i, _add_scaled(_get(tile, i), dt, _tendency(_get(tile, i), constants)))
    else:
        for i in range(count):
            _put(tile, i, _rk4_step(_get(tile, i), dt, constants))


@vectorised_helper
def _tangent_step_tile(tile: Array, count: int, dt: float, constants: _Point, euler: bool) -> None:
    """Step the directions, which follow the states in the tile."""
    if euler:
        for i in range(count):
            p, d = _get(tile, i), _get(tile, 3 * _TILE + i)
            _put(tile, 3 * _TILE + i, _add_scaled(d, dt, _tangent_tendency(p, d, constants)))
    else:
        for i in range(count):
            p, d = _get(tile, i), _get(tile, 3 * _TILE + i)
            _put(tile, 3 * _TILE + i, _rk4_tangent_step(p, d, dt, constants))


@compact_kernel
def _advance(
    states: Array, out: Array, tile: Array, steps: int, dt: float, constants: _Point, euler: bool
) -> None:
    for first in range(0, len(states), _TILE):
        source, target = states[first : first + _TILE], out[first : first + _TILE]
        for i in range(len(source)):
            _put(tile, i, (source[i, 0], source[i, 1], source[i, 2]))
        for _ in range(steps):
            _step_tile(tile, len(source), dt, constants, euler)
        for i in range(len(source)):
            target[i, 0], target[i, 1], target[i, 2] = _get(tile, i)


@kernel
def _one_euler_step(states: Array, out: Array, dt: float, constants: _Point) -> None:
    """For noise at every step, where laying states side by side costs more than the step."""
    for i in range(len(states) // 3):
        p = states[3 * i], states[3 * i + 1], states[3 * i + 2]
        out[3 * i], out[3 * i + 1], out[3 * i + 2] = _add_scaled(p, dt, _tendency(p, constants))


@compact_kernel
def _advance_tangent(
    states: Array,
    directions: Array,
    out: Array,
    tile: Array,
    steps: int,
    dt: float,
    constants: _Point,
    euler: bool,
) -> None:
    """Carry directions (K·m, 3), each beside its own copy of one of the states (K, 3)."""
    each = len(directions) // len(states)
    owner, left = 0, each
    for first in range(0, len(directions), _TILE):
        source, target = directions[first : first + _TILE], out[first : first + _TILE]
        for i in range(len(source)):
            _put(tile, i, (states[owner, 0], states[owner, 1], states[owner, 2]))
            _put(tile, 3 * _TILE + i, (source[i, 0], source[i, 1], source[i, 2]))
            left -= 1
            if left == 0:
                owner, left = owner + 1, each
        for _ in range(steps):
            _tangent_step_tile(tile, len(source), dt, constants, euler)
            _step_tile(tile, len(source), dt, constants, euler)
        for i in range(len(source)):
            target[i, 0], target[i, 1], target[i, 2] = _get(tile, 3 * _TILE + i)


@dataclass
class Lorenz63(Model):
    """Lorenz's three variables of convection, stepped by `dt` with RK4, Euler or a series."""

    dt: Positive = 0.01
    scheme: Literal["rk4", "euler", "taylor"] = "rk4"
    sigma: Finite = 10.0
    rho: Finite = 28.0
    beta: Finite = 8 / 3

    kind = "lorenz63"
    integrates = True
    size = 3

    @property
    def _kernel_arguments(self) -> tuple[float, _Point, bool]:
        constants = float(self.sigma), float(self.rho), float(self.beta)
        return float(self.dt), constants, self.scheme == "euler"

    def advance(self, states: Array, steps: int) -> Array:
        states, (dt, constants, euler) = as_contiguous(self.checked(states)), self._kernel_arguments
        if self.scheme == "taylor":
            return series_advance(states, steps, dt, constants)
        out = np.empty(states.shape)
        if euler and steps == 1:
            _one_euler_step(states.ravel(), out.ravel(), dt, constants)
        else:
            tile = np.empty(3 * _TILE)
            _advance(states.reshape(-1, 3), out.reshape(-1, 3), tile, steps, dt, constants, euler)
        return out

    def advance_each(
        self, states: Array, steps: int, values: Mapping[str, Array], rng: Random | None = None
    ) -> Array:
        sigma, rho, beta = (values.get(k, getattr(self, k)) for k in ("sigma", "rho", "beta"))
        if self.scheme == "taylor":
            return series_advance(self.checked(states), steps, self.dt, (sigma, rho, beta))

        def tendency(state: Array, _: float) -> Array:
            x, y, z = np.moveaxis(state, -1, 0)
            return np.stack([sigma * (y - x), x * (rho - z) - y, x * y - beta * z], axis=-1)

        return integrate(tendency, self.checked(states), steps, self.dt, self.scheme)

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        states, directions = self.paired(state, directions)
        if self.scheme == "taylor":
            moved = series_tangent(states, directions, steps, *self._kernel_arguments[:2])
            return self.advance(state, steps), moved
        points = as_contiguous(states).reshape(-1, 3)
        flat = as_contiguous(directions).reshape(-1, 3)
        moved = np.empty(flat.shape)
        _advance_tangent(points, flat, moved, np.empty(6 * _TILE), steps, *self._kernel_arguments)
        return self.advance(state, steps), moved.reshape(directions.shape)

    def start(self) -> Array:
        return np.array([1.509, -1.531, 25.46])
