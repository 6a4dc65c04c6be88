"""Lorenz (1996): ẋⱼ = (xⱼ₊₁ − xⱼ₋₂) xⱼ₋₁ − xⱼ + F on a ring.

The kernels hold LANES states, or tangent directions, side by side. They go round the ring with each
variable's neighbours kept in registers.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge
from numpy.polynomial.polynomial import polyval

from filterbench.models.dynamics.model import Model, ring
from filterbench.models.dynamics.schemes import integrate
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import compact_kernel, helper
from filterbench.models.numerics.streams import Random
from filterbench.models.numerics.vectors import LANES, add_scaled, filled, load, store, zeros
from filterbench.models.numerics.workspace import aligned_zeros, per_thread_cache
from filterbench.models.parameters import Finite, Key, Positive, Size

_RECORDED_ROWS = 2**14  # of stages' points, past which a tangent is taken in several parts
# Per stage of an explicit scheme: its slope's weight in the step, and where the next stage lies.
_STAGES = {
    "rk4": np.array([[1 / 6, 1 / 2], [1 / 3, 1 / 2], [1 / 3, 1.0], [1 / 6, 0.0]]),
    "euler": np.array([[1.0, 0.0]]),
}


@per_thread_cache
def _workspace(size: int, stages: int) -> list[Array]:
    """Scratch arrays for the states, for the points of so many stages, and for the directions."""
    return [aligned_zeros(count * size, LANES) for count in (1, stages + 1, 4)]


@helper
def _to_lanes(source: Array, first: int, rows: Array) -> None:
    """Rows of `source`, from the `first`, become the columns of `rows`."""
    count, size = len(source) - first, source.shape[1]
    if count < LANES:  # clear the unused lanes
        for j in range(size):
            store(rows, j, 0, zeros())
    for i in range(count if count < LANES else LANES):
        for j in range(size):
            rows[j, i] = source[np.uint64(first + i), j]


@helper
def _from_lanes(rows: Array, target: Array, first: int) -> None:
    count = len(target) - first
    for i in range(count if count < LANES else LANES):
        for j in range(target.shape[1]):
            target[np.uint64(first + i), j] = rows[j, i]


@helper
def _step(state: Array, points: Array, start: int, stages: Array, forcing: float) -> None:
    """Each stage takes its slope at n rows of `points`, from `start` on, and fills the next n."""
    size = len(state)
    for j in range(size):
        store(points, start + j, 0, load(state, j, 0))
    for k in range(len(stages)):
        weight, node, at = stages[k, 0], stages[k, 1], start + k * size
        far, behind = load(points, at + size - 2, 0), load(points, at + size - 1, 0)
        here, force = load(points, at, 0), filled(forcing)
        for j in range(size):
            after = load(points, at + j + 1 if j + 1 < size else at, 0)
            damping, difference = add_scaled(zeros(), -1.0, here), add_scaled(after, -1.0, far)
            slope = add_scaled(add_scaled(damping, difference, behind), 1.0, force)
            store(state, j, 0, add_scaled(load(state, j, 0), weight, slope))
            store(points, at + size + j, 0, add_scaled(load(points, start + j, 0), node, slope))
            far, behind, here = behind, here, after


@helper
def _tangent_step(points: Array, start: int, lane: int, rows: Array, stages: Array) -> None:
    """Step directions along one lane of the `points` that `_step` has left.

    `rows` (4n, LANES) holds them, a copy for the stages to start from, and two stages' points.
    """
    size, own = len(rows) // 4, np.uint64(lane)  # unsigned indices need no check for wrapping round
    for j in range(size):
        store(rows, size + j, 0, load(rows, j, 0))
    at = size
    for k in range(len(stages)):
        weight, node, ahead = stages[k, 0], stages[k, 1], (2 + k % 2) * size
        far, behind = load(rows, at + size - 2, 0), load(rows, at + size - 1, 0)
        here, x = load(rows, at, 0), start + k * size
        x_far, x_behind = points[x + size - 2, own], points[x + size - 1, own]
        x_here = points[x, own]
        for j in range(size):
            following = j + 1 if j + 1 < size else 0
            after, x_after = load(rows, at + following, 0), points[np.uint64(x + following), own]
            slope = add_scaled(zeros(), x_behind, add_scaled(after, -1.0, far))
            slope = add_scaled(add_scaled(slope, x_after - x_far, behind), -1.0, here)
            store(rows, j, 0, add_scaled(load(rows, j, 0), weight, slope))
            store(rows, ahead + j, 0, add_scaled(load(rows, size + j, 0), node, slope))
            far, behind, here = behind, here, after
            x_far, x_behind, x_here = x_behind, x_here, x_after
        at = ahead


@compact_kernel
def _advance(
    states: Array,
    out: Array,
    steps: int,
    stages: Array,
    forcing: float,
    state: Array,
    points: Array,
) -> None:
    for first in range(0, len(states), LANES):
        _to_lanes(states, first, state)
        for _ in range(steps):
            _step(state, points, 0, stages, forcing)
        _from_lanes(state, out, first)


@compact_kernel
def _advance_tangent(
    states: Array,
    directions: Array,
    steps: int,
    stages: Array,
    forcing: float,
    state: Array,
    points: Array,
    rows: Array,
) -> None:
    """Step `states` (K, n) and their `directions` (K, m, n), in place."""
    each = len(stages) * len(state)
    for r in range(len(states)):
        if r % LANES == 0:
            _to_lanes(states, r, state)
            for step in range(steps):
                _step(state, points, step * each, stages, forcing)
            _from_lanes(state, states, r)
        for first in range(0, directions.shape[1], LANES):
            _to_lanes(directions[r], first, rows)
            for step in range(steps):
                _tangent_step(points, step * each, r % LANES, rows, stages)
            _from_lanes(rows, directions[r], first)


@dataclass
class Lorenz96(Model):
    """Lorenz's ring of `size` variables, stepped by `dt` with RK4 or Euler's scheme."""

    size: Annotated[Size, Ge(4)] = 40
    forcing: Finite = 8.0
    dt: Positive = 0.05
    scheme: Literal["rk4", "euler"] = "rk4"
    closure: Annotated[
        list[float] | None, Key("c₀, c₁, …: the polynomial Σ cᵢxⁱ is subtracted from each ẋ.")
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
        flat = as_contiguous(self.checked(states)).reshape(-1, self.size)
        out, stages = np.empty(flat.shape), self.dt * _STAGES[self.scheme]
        _advance(
            flat, out, steps, stages, float(self.forcing), *_workspace(self.size, len(stages))[:2]
        )
        return out.reshape(np.shape(states))

    def tangent(self, state: Array, directions: Array, steps: int) -> tuple[Array, Array]:
        if self.closure:
            return super().tangent(state, directions, steps)
        states, moved = (np.array(each, order="C") for each in self.paired(state, directions))
        flat, stages = states.reshape(-1, self.size), self.dt * _STAGES[self.scheme]
        stacked = moved.reshape(len(flat), -1, self.size)
        part = max(min(_RECORDED_ROWS // (len(stages) * self.size), steps), 1)
        workspace = _workspace(self.size, part * len(stages))
        for done in range(0, steps, part):
            _advance_tangent(
                flat, stacked, min(part, steps - done), stages, float(self.forcing), *workspace
            )
        return (states if states.shape == np.shape(state) else self.advance(state, steps)), moved

    def geometry(self) -> tuple[Array, Array]:
        return ring(self.size)
