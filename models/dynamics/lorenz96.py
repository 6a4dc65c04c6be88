"""Lorenz (1996): ẋⱼ = (xⱼ₊₁ − xⱼ₋₂) xⱼ₋₁ − xⱼ + F on a ring.

The kernels hold several states side by side, as one flat array of n + 3 rows and `width`
columns. The three extra rows repeat the ring's ends, so that a neighbour is a fixed offset and
each stage is one long loop that the compiler can vectorise. Tangent directions share their
state, so they go round the ring LANES at a time, with their neighbours kept in registers.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge
from numpy.polynomial.polynomial import polyval

from filterbench.models.dynamics.model import Model, ring
from filterbench.models.dynamics.schemes import integrate
from filterbench.models.numerics.arrays import Array, packed
from filterbench.models.numerics.compiling import compact_kernel, helper, vectorised_helper
from filterbench.models.numerics.streams import Random
from filterbench.models.numerics.vectors import LANES, add_scaled, load, store, zeros
from filterbench.models.parameters import Finite, Key, Positive, Size

_WIDTH = 16
# Per stage of an explicit scheme: its slope's weight in the step, and where the next stage lies.
_STAGES = {
    "rk4": np.array([[1 / 6, 1 / 2], [1 / 3, 1 / 2], [1 / 3, 1.0], [1 / 6, 0.0]]),
    "euler": np.array([[1.0, 0.0]]),
}


@vectorised_helper
def _copy(source: Array, target: Array, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@vectorised_helper
def _stage(
    at: Array, start: Array, total: Array, ahead: Array, width: int, h: Array, forcing: float
) -> None:
    """Add the slope at `at` to `total`, and put the next stage's point in `ahead`."""
    _copy(at[len(at) - 3 * width :], at, 2 * width)
    _copy(at[2 * width :], at[len(at) - width :], width)
    behind, here, after = at[width:], at[2 * width :], at[3 * width :]
    start, total, ahead = start[2 * width :], total[2 * width :], ahead[2 * width :]
    weight, reach = h[0], h[1]
    for i in range(len(after)):
        slope = (after[i] - at[i]) * behind[i] - here[i] + forcing
        total[i] += weight * slope
        ahead[i] = start[i] + reach * slope


@helper
def _tangent_step(points: Array, rows: Array, size: int, stages: Array) -> None:
    """Step directions along the stages' `points`, as `_stage` steps states.

    `rows` (4n, LANES) holds them, a copy for the stages to start from, and two stages' points.
    """
    for j in range(size):
        store(rows, size + j, 0, load(rows, j, 0))
    at = size
    for k in range(len(stages)):
        weight, reach, ahead = stages[k, 0], stages[k, 1], (2 + k % 2) * size
        far, behind = load(rows, at + size - 2, 0), load(rows, at + size - 1, 0)
        here = load(rows, at, 0)
        for j in range(size):
            after = load(rows, at + j + 1 if j + 1 < size else at, 0)
            i = np.uint64(j)  # unsigned indices need no check for wrapping round
            x_behind = points[k, i + np.uint64(1)]
            x_difference = points[k, i + np.uint64(3)] - points[k, i]
            slope = add_scaled(zeros(), x_behind, add_scaled(after, -1.0, far))
            slope = add_scaled(add_scaled(slope, x_difference, behind), -1.0, here)
            store(rows, j, 0, add_scaled(load(rows, j, 0), weight, slope))
            store(rows, ahead + j, 0, add_scaled(load(rows, size + j, 0), reach, slope))
            far, behind, here = behind, here, after
        at = ahead


@compact_kernel
def _advance(
    states: Array, out: Array, space: Array, steps: int, stages: Array, forcing: float
) -> None:
    size = states.shape[1]
    for first in range(0, len(states), _WIDTH):
        source, target = states[first : first + _WIDTH], out[first : first + _WIDTH]
        width = len(source)
        used = (size + 3) * width
        start, total = space[0, :used], space[1, :used]
        for i in range(width):
            for j in range(size):
                total[np.uint64((2 + j) * width + i)] = source[i, j]
        for _ in range(steps):
            _copy(total, start, used)
            at = start
            for k in range(len(stages)):
                ahead = space[2 + k % 2, :used]
                _stage(at, start, total, ahead, width, stages[k], forcing)
                at = ahead
        for i in range(width):
            for j in range(size):
                target[i, j] = total[np.uint64((2 + j) * width + i)]


@compact_kernel
def _carry(
    states: Array,
    directions: Array,
    out: Array,
    points: Array,
    rows: Array,
    stages: Array,
    forcing: float,
) -> None:
    """`points` (steps + 1, stages + 1, n + 3) is room for where each stage takes its slope."""
    count, size = directions.shape[1], directions.shape[2]
    steps, total = len(points) - 1, points[-1, 0]
    for r in range(len(states)):
        _copy(states[r], total[2:], size)
        for step in range(steps):
            x = points[step]
            _copy(total, x[0], len(total))
            for k in range(len(stages)):
                _stage(x[k], x[0], total, x[k + 1], 1, stages[k], forcing)
        for first in range(0, count, LANES):
            source, target = directions[r, first : first + LANES], out[r, first : first + LANES]
            for j in range(size):
                store(rows, j, 0, zeros())
                for i in range(len(source)):
                    rows[j, i] = source[i, j]
            for step in range(steps):
                _tangent_step(points[step], rows, size, stages)
            for i in range(len(target)):
                for j in range(size):
                    target[i, j] = rows[j, i]


@dataclass
class Lorenz96(Model):
    """Lorenz's ring of `size` variables, stepped by `dt` with RK4 or Euler's scheme."""

    size: Annotated[Size, Ge(4)] = 40
    forcing: Finite = 8.0
    dt: Positive = 0.05
    scheme: Literal["rk4", "euler"] = "rk4"
    closure: Annotated[
        list[float] | None, Key("c₀, c₁, …: the polynomial Σ cᵢxⁱ is taken from each tendency.")
    ] = None

    kind = "lorenz96"
    integrates = True

    def advance_each(
        self, states: Array, steps: int, values: Mapping[str, Array], rng: Random | None = None
    ) -> Array:
        forcing = np.asarray(values.get("forcing", self.forcing))[..., None]

        def tendency(x: Array, _: float) -> Array:
            ends = np.concatenate([x[..., -2:], x, x[..., :1]], axis=-1)
            slope = (ends[..., 3:] - ends[..., :-3]) * ends[..., 1:-2] - x + forcing
            return slope - polyval(x, self.closure) if self.closure else slope

        return integrate(tendency, self.checked(states), steps, self.dt, self.scheme)

    def advance(self, states: Array, steps: int) -> Array:
        if self.closure:
            return self.advance_each(states, steps, {})
        flat = packed(self.checked(states)).reshape(-1, self.size)
        out, space = np.empty(flat.shape), np.zeros((4, (self.size + 3) * min(_WIDTH, len(flat))))
        _advance(flat, out, space, steps, self.dt * _STAGES[self.scheme], float(self.forcing))
        return out.reshape(states.shape)

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        if self.closure:
            return super().tangent(state, directions, steps)
        flat = packed(self.checked(state)).reshape(-1, self.size)
        stacked = packed(self.checked(directions)).reshape(len(flat), -1, self.size)
        moved, stages = np.empty(stacked.shape), self.dt * _STAGES[self.scheme]
        points = np.zeros((steps + 1, len(stages) + 1, self.size + 3))
        rows = np.empty((4 * self.size, LANES))
        _carry(flat, stacked, moved, points, rows, stages, float(self.forcing))
        return self.advance(state, steps), moved.reshape(directions.shape)

    def geometry(self) -> tuple[Array, Array]:
        return ring(self.size)
