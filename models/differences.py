"""Derivatives of functions that give none, by central differences.

No one step suits every function: it may bend within metres at a million metres from the origin,
work in nanometres, or round to single precision. So each derivative is taken at two steps, which
shows its error, and moves down or up a ladder of steps until that error is small or stops falling.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Self

import numpy as np

from filterbench.models.angles import NO_ANGLES, Angles
from filterbench.models.numerics.arrays import Array
from filterbench.models.timetable import Timed

Function = Callable[[Array], Array]
_DOUBLE, _SINGLE = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
_RUNG = 13.7  # the ratio of two steps; no power of 2, so that their roundings differ
_LOWEST, _HIGHEST, _SCOUT = -14, 9, 3
_ENOUGH, _CREDIBLE = 1e-6, 0.02  # relative errors


class Differenced(Timed):
    """A model or an operator, whose derivative may have to come from differences."""

    _scales: Array | float = 1.0
    _output_angles = NO_ANGLES

    def at_scales(self, scales: Array, angles: Angles = NO_ANGLES) -> Self:
        """A copy that knows the variables' typical deviations, and which outputs are `angles`."""
        return self._but(_scales=scales, _output_angles=angles)

    def differences(self, function: Function, state: Array, directions: Array) -> Array:
        """`directional_derivative`, with what `at_scales` has told it."""
        scales, angles = self._scales, self._output_angles
        return directional_derivative(function, state, directions, scales, angles)


def central_difference(function: Function, state: Array, directions: Array) -> Array:
    """At one fixed step, for a smooth function in double precision and in moderate units."""
    centre = state[..., None, :]
    reach = (np.abs(directions) / (1 + np.abs(centre))).max(axis=-1, keepdims=True)
    step = np.cbrt(_DOUBLE) / np.where(reach > 0, reach, 1.0)
    difference = function(centre + step * directions) - function(centre - step * directions)
    return difference / (2 * step)


def directional_derivative(
    function: Function,
    state: Array,
    directions: Array,
    scales: Array | float = 1.0,
    angles: Angles = NO_ANGLES,
) -> Array:
    """The derivative (..., m, p) at `state` (..., n) along `directions` (..., m, n).

    `scales` are the variables' typical deviations, from which the first step is guessed.
    """
    value = function(state)[..., None, :]
    centre, directions = np.broadcast_arrays(state[..., None, :], directions)
    shape = (*centre.shape[:-1], value.shape[-1])
    if not centre.size:
        return np.zeros(shape)
    flat = (a.reshape(-1, a.shape[-1]) for a in (centre, directions, np.broadcast_to(value, shape)))
    with np.errstate(all="ignore"):
        return _search(_Ladder(function, *flat, scales=scales, angles=angles)).reshape(shape)


class _Ladder:
    """Differences for rows of states and directions. Each row is evaluated when it is asked for."""

    def __init__(
        self, function: Function, *rows: Array, scales: Array | float, angles: Angles
    ) -> None:
        self._angles = angles
        self._function, (self._centres, self._directions, self.values) = function, rows
        sizes = np.abs(self._centres)
        guess = np.maximum(scales * np.cbrt(_DOUBLE * (1 + sizes / scales)), 1e3 * _DOUBLE * sizes)
        reach = (np.abs(self._directions) / guess).max(axis=-1, keepdims=True)
        self.first_step = 1 / np.where(reach > 0, reach, 1.0)
        self._ends: dict[int, tuple[Array, Array]] = {}

    def ends(self, rung: int, rows: Array) -> Array:
        """The function's values (2, rows, p) on either side."""
        empty = np.zeros(len(rows), bool), np.full((2, *self.values.shape), np.nan)
        known, ends = self._ends.setdefault(rung, empty)
        if (fresh := rows & ~known).any():
            move = _RUNG**rung * self.first_step[fresh] * self._directions[fresh]
            found = self._tried(self._centres[fresh] + np.stack([move, -move]))
            ends[:, fresh] = self._angles.nearest(found, self.values[fresh])
            known |= fresh
        return ends

    def _tried(self, points: Array) -> Array:
        """NaN where the function refuses a point: a step may leave its domain."""
        with suppress(ArithmeticError, ValueError, AssertionError):
            return self._function(points)
        found = np.full((*points.shape[:-1], self.values.shape[-1]), np.nan)
        for place in np.ndindex(points.shape[:-1]):
            with suppress(ArithmeticError, ValueError, AssertionError):
                found[place] = self._function(points[place])
        return found

    def estimate(self, rung: int, rows: Array) -> tuple[Array, Array, Array]:
        """From this rung and the next: the slope, how far the two disagree, and the rounding."""
        near, far = self.ends(rung, rows), self.ends(rung + 1, rows)
        step = _RUNG**rung * self.first_step
        fine, coarse = (near[0] - near[1]) / (2 * step), (far[0] - far[1]) / (2 * _RUNG * step)
        # Slopes alone would agree on a bump that both steps clear.
        bends = [(ends - self.values).sum(axis=0) for ends in (near, far)]
        gap = np.abs(fine - coarse) + np.abs(bends[0] - bends[1] / _RUNG**2) / (2 * step)
        single = (near == near.astype(np.float32)).all(axis=(0, 2))[:, None]
        rounding = np.where(single, _SINGLE, _DOUBLE) * np.abs(near).max(axis=0) / step
        return fine + (fine - coarse) / (_RUNG**2 - 1), gap, rounding  # Richardson's


def _relative_error(slope: Array, gap: Array, rounding: Array) -> Array:
    """A slope of zero may be a step that was rounded away, so a credible other one beats it."""
    error = np.where((slope == 0) & (gap == 0), _CREDIBLE, (gap + rounding) / np.abs(slope))
    return np.where(np.isnan(error), np.inf, error)


def _search(ladder: _Ladder) -> Array:
    rows = np.asarray(np.isfinite(ladder.values).all(axis=1))
    best, gap, rounding = ladder.estimate(0, rows)
    error, margin = _relative_error(best, gap, rounding), gap + rounding

    def improve(wanted: Array, found: tuple[Array, Array, Array]) -> Array:
        better = wanted & (_relative_error(*found) <= error)
        best[better], margin[better] = found[0][better], (found[1] + found[2])[better]
        error[better] = _relative_error(*found)[better]
        return better

    # Shorter steps, while the function's curvature is what limits the accuracy.
    going = rows[:, None] & (error > _ENOUGH) & ~(gap <= 4 * rounding)
    for rung in range(-1, _LOWEST, -1):
        if not going.any():
            break
        found = ladder.estimate(rung, np.asarray(going.any(axis=1)))
        better = improve(going, found)
        going &= (error > _ENOUGH) & ~(found[1] <= 4 * found[2]) & (better | (error > _CREDIBLE))

    # Longer steps, while rounding is. A zero that a far longer step confirms is a true one.
    flat = best == 0
    single = np.asarray((ladder.values == ladder.values.astype(np.float32)).all(axis=1))
    scouted = np.where(
        single[:, None],
        ladder.ends(_SCOUT + 2, rows & flat.any(axis=1) & single),
        ladder.ends(_SCOUT, rows & flat.any(axis=1) & ~single),
    )
    going = rows[:, None] & (error > _ENOUGH) & ~(flat & (scouted == ladder.values).all(axis=0))
    hidden = 4 * _SINGLE * np.abs(ladder.values) / ladder.first_step
    margin = np.where(flat, hidden, margin)
    for rung in range(1, _HIGHEST):
        if not going.any():
            break
        found = ladder.estimate(rung, np.asarray(going.any(axis=1)))
        consistent = (np.abs(found[0] - best) <= 4 * margin) | (error > 1)
        better = improve(going & consistent & (found[0] != 0), found)
        unresolved = (error >= _CREDIBLE) & (found[1] <= 4 * hidden / _RUNG**rung)
        going &= (error > _ENOUGH) & (better | unresolved)
    return best
