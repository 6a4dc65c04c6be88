"""Derivatives of functions that give none, by central differences.

No one step suits every function: it may bend within metres at a million metres from the origin,
work in nanometres, or round to single precision. So each derivative is taken at two steps, which
shows its error, and moves down or up a ladder of steps until that error is small or stops falling.
If the function has a grain, short steps that agree prove nothing, and the grain counts as an error.
"""

from contextlib import suppress
from functools import cached_property
from typing import Self

import numpy as np

from filterbench.models.angles import NO_ANGLES, Angles
from filterbench.models.derivatives.rounding_steps import Function, Grains, grain_of
from filterbench.models.derivatives.rounding_warnings import warn_of_rounding
from filterbench.models.numerics.arrays import Array
from filterbench.models.timetable import Timed

_DOUBLE, _SINGLE = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
_RUNG = 13.7  # the ratio of two steps; no power of 2, so that their roundings differ
_LOWEST, _HIGHEST, _SCOUT = -14, 9, 3
_ENOUGH, _CREDIBLE = 1e-6, 0.02  # relative errors
_INEXACT = (
    "the {} rounds so coarsely that its derivative, taken by differences, may be off by more than "
    "2%; compute in double precision, or give its `jacobian`"
)


class Differenced(Timed):
    """A model or an operator, whose derivative may have to come from differences."""

    _scales: Array | float = 1.0
    _output_angles = NO_ANGLES
    _noun = "observation function"

    def at_scales(self, scales: Array, angles: Angles = NO_ANGLES) -> Self:
        """A copy that knows the variables' typical deviations, and which outputs are `angles`."""
        return self._but(_scales=scales, _output_angles=angles, _grains=Grains())

    def differences(
        self, function: Function, state: Array, directions: Array, steps: int = 1
    ) -> Array:
        """`directional_derivative`, with what `at_scales` has told it. Warns if rounding spoils it.

        `function` is the operator itself, or so many `steps` of the model.
        """
        scales, grain = self._scales, self.grain(function, state, steps)
        slopes, errors = _derivative(
            function, state, directions, scales, self._output_angles, grain
        )
        if errors is not None and _is_inexact(slopes, errors, directions / scales):
            warn_of_rounding(_INEXACT.format(self._noun))
        return slopes

    def grain(self, function: Function, states: Array, steps: int = 1) -> Array | None:
        """The steps (..., p) in which rounding moves its outputs near `states` (..., n).

        None if it has double precision. `function` and `steps` are as for `differences`.
        """
        if type(self).__module__.startswith("filterbench.") and self._is_built_in:
            return None
        return self._grains.at(function, states, self._scales, self._output_angles, steps)

    @cached_property
    def _grains(self) -> Grains:
        return Grains()

    def _but(self, **changes: object) -> Self:
        """The copies for each instant share what was measured."""
        return super()._but(**{"_grains": self._grains, **changes})

    @property
    def _is_built_in(self) -> bool:
        """Whether a class of ours calls no function of a user's."""
        return getattr(self, "is_linear", False) or getattr(self, "kind", "python") != "python"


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
    rows = state.reshape(-1, state.shape[-1])
    grains = [grain_of(function, row, scales, angles) for row in rows]
    grain = None
    if any(each is not None for each in grains):
        found = np.broadcast_arrays(*(0.0 if each is None else each for each in grains))
        grain = np.reshape(found, (*state.shape[:-1], -1))
    return _derivative(function, state, directions, scales, angles, grain)[0]


def _derivative(
    function: Function,
    state: Array,
    directions: Array,
    scales: Array | float,
    angles: Angles,
    grain: Array | None,
) -> tuple[Array, Array | None]:
    """The slopes; and if the function has a `grain` (..., p), their errors."""
    value = function(state)[..., None, :]
    centre, directions = np.broadcast_arrays(state[..., None, :], directions)
    shape = (*centre.shape[:-1], value.shape[-1])
    if not centre.size:
        return np.zeros(shape), None
    flat = (a.reshape(-1, a.shape[-1]) for a in (centre, directions, np.broadcast_to(value, shape)))
    with np.errstate(all="ignore"):
        ladder = _Ladder(function, *flat, scales=scales, angles=angles)
        rows = np.asarray(np.isfinite(ladder.values).all(axis=1))
        if grain is None:
            return _search(ladder, rows).reshape(shape), None
        grain = np.broadcast_to(grain[..., None, :], shape).reshape(ladder.values.shape)
        stepped = rows[:, None] & (grain > 0)
        slopes, errors = _climb(ladder, stepped, grain)
        if not stepped.all():
            smooth = _search(ladder, rows & ~stepped.all(axis=1))
            slopes, errors = np.where(stepped, slopes, smooth), np.where(stepped, errors, 0.0)
        return slopes.reshape(shape), errors.reshape(shape)


@np.errstate(all="ignore")
def _is_inexact(slopes: Array, errors: Array, directions: Array) -> bool:
    """Whether an error is large beside its output's largest slope, for one typical deviation."""
    lengths = np.abs(directions).max(axis=-1, keepdims=True)
    largest = np.nan_to_num(np.abs(slopes) / lengths).max(axis=-2, keepdims=True)
    return bool(((errors / lengths > _CREDIBLE * largest) & (largest > 0) & (lengths > 0)).any())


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


def _climb(ladder: _Ladder, wanted: Array, grain: Array) -> tuple[Array, Array]:
    """On a staircase: slopes and their errors, at ever longer steps until curvature shows."""
    best, error = np.full(grain.shape, np.nan), np.full(grain.shape, np.inf)
    going = wanted.copy()
    for rung in range(-2, _HIGHEST):
        if not going.any():
            break
        slope, gap, rounding = ladder.estimate(rung, np.asarray(going.any(axis=1)))
        rounding = np.maximum(rounding, grain / (_RUNG**rung * ladder.first_step))
        # Richardson's step removes most of the gap, so long as that is small beside the slope.
        left = gap * np.clip(np.nan_to_num(gap / np.abs(slope)), 1 / _RUNG, 1)
        better = going & (left + rounding / 4 < error)
        best[better], error[better] = slope[better], (left + rounding / 4)[better]
        going &= (gap <= 8 * rounding) & (error > _ENOUGH * np.abs(best))
    return best, error


def _search(ladder: _Ladder, rows: Array) -> Array:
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
