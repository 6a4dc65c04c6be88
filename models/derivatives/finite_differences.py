"""Derivatives by central differences, with a step that adapts to the function.

No one step suits every function: it may bend within metres at a million metres from the origin,
work in nanometres, or round to single precision. So the steps form a geometric sequence, whose
index is the level. Comparing two neighbouring levels estimates the error, and the level moves down
or up until that error is small or stops falling. If rounding quantises the function's outputs
(see `rounding_steps`), short steps that agree prove nothing, and the resolution counts as an error.

`scipy.differentiate` does not serve here, as it needs a first step that suits the function.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from filterbench.models.angles import NO_ANGLES, Angles
from filterbench.models.derivatives.rounding_steps import Function, ResolutionCache, resolution_of
from filterbench.models.derivatives.rounding_warnings import warn_of_rounding
from filterbench.models.numerics.arrays import Array
from filterbench.models.timetable import Timed

_EPS64, _EPS32 = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
_STEP_RATIO = 13.7  # not a power of 2, so that steps at neighbouring levels round differently
_MIN_LEVEL, _MAX_LEVEL = -14, 9
_ZERO_CHECK_LEVEL = 3  # at which a slope of exactly zero is confirmed
_TARGET_ERROR, _ACCEPTABLE_ERROR = 1e-6, 0.02  # relative
_INEXACT = (
    "the {} rounds so coarsely that its derivative, taken by differences, may be off by more than "
    "2%; compute in double precision, or give its `jacobian`"
)


class Differenced(Timed):
    """Base of models and operators, which differentiate themselves numerically by default."""

    _scales: Array | float = 1.0
    _output_angles = NO_ANGLES
    _noun = "observation function"

    def at_scales(self, scales: Array, angles: Angles = NO_ANGLES) -> Self:
        """A copy that knows the variables' typical deviations, and which outputs are `angles`."""
        return self._copy_with(
            _scales=scales, _output_angles=angles, _resolutions=ResolutionCache()
        )

    def differences(
        self, function: Function, state: Array, directions: Array, steps: int = 1
    ) -> Array:
        """`directional_derivative`, with what `at_scales` has told it. Warns if rounding spoils it.

        `function` is the operator itself, or so many `steps` of the model.
        """
        scales, resolution = self._scales, self.grain(function, state, steps)
        slopes, errors = _derivative(
            function, state, directions, scales, self._output_angles, resolution
        )
        if errors is not None and _is_inexact(slopes, errors, directions / scales):
            warn_of_rounding(_INEXACT.format(self._noun))
        return slopes

    def grain(self, function: Function, states: Array, steps: int = 1) -> Array | None:
        """The resolution of the outputs: the size of the jumps in which rounding moves them.

        Args:
            function: The operator itself, or so many `steps` of the model.
            states: (..., n), near which to measure.
            steps: Longer runs of a model gather more rounding, and are measured separately.

        Returns:
            (..., p), or None if the function has double precision.
        """
        if type(self).__module__.startswith("filterbench.") and self._is_built_in:
            return None
        return self._resolutions.at(function, states, self._scales, self._output_angles, steps)

    @cached_property
    def _resolutions(self) -> ResolutionCache:
        return ResolutionCache()

    def _copy_with(self, **changes: object) -> Self:
        """Copies share the cache of resolutions, since one is made in every cycle."""
        return super()._copy_with(**{"_resolutions": self._resolutions, **changes})

    @property
    def _is_built_in(self) -> bool:
        """Whether a class of ours calls no function of a user's."""
        return getattr(self, "is_linear", False) or getattr(self, "kind", "python") != "python"


def central_difference(function: Function, state: Array, directions: Array) -> Array:
    """The derivative at one fixed step, for a smooth function in double precision.

    Args:
        function: From states (..., n) to outputs (..., p), in moderate units.
        state: (..., n).
        directions: (..., m, n).

    Returns:
        (..., m, p), the derivative along each direction.
    """
    centre = state[..., None, :]
    reach = (np.abs(directions) / (1 + np.abs(centre))).max(axis=-1, keepdims=True)
    step = np.cbrt(_EPS64) / np.where(reach > 0, reach, 1.0)
    difference = function(centre + step * directions) - function(centre - step * directions)
    return difference / (2 * step)


def directional_derivative(
    function: Function,
    state: Array,
    directions: Array,
    scales: Array | float = 1.0,
    angles: Angles = NO_ANGLES,
) -> Array:
    """The derivative with an adaptive step, whatever the function's origin, units and precision.

    Args:
        function: From states (..., n) to outputs (..., p).
        state: (..., n).
        directions: (..., m, n).
        scales: The variables' typical deviations (n,), from which the first step is guessed.
        angles: The outputs that are angles.

    Returns:
        (..., m, p), the derivative along each direction.
    """
    rows = state.reshape(-1, state.shape[-1])
    resolutions = [resolution_of(function, row, scales, angles) for row in rows]
    resolution = None
    if any(each is not None for each in resolutions):
        found = np.broadcast_arrays(*(0.0 if each is None else each for each in resolutions))
        resolution = np.reshape(found, (*state.shape[:-1], -1))
    return _derivative(function, state, directions, scales, angles, resolution)[0]


def _derivative(
    function: Function,
    state: Array,
    directions: Array,
    scales: Array | float,
    angles: Angles,
    resolution: Array | None,
) -> tuple[Array, Array | None]:
    """The slopes; and if the function has a `resolution` (..., p), their errors."""
    value = function(state)[..., None, :]
    centre, directions = np.broadcast_arrays(state[..., None, :], directions)
    shape = (*centre.shape[:-1], value.shape[-1])
    if not centre.size:
        return np.zeros(shape), None
    flat = (a.reshape(-1, a.shape[-1]) for a in (centre, directions, np.broadcast_to(value, shape)))
    with np.errstate(all="ignore"):
        table = _DifferenceTable(function, *flat, scales=scales, angles=angles)
        rows = np.asarray(np.isfinite(table.values).all(axis=1))
        if resolution is None:
            return _smooth_slopes(table, rows).reshape(shape), None
        resolution = np.broadcast_to(resolution[..., None, :], shape).reshape(table.values.shape)
        quantised = rows[:, None] & (resolution > 0)
        slopes, errors = _quantised_slopes(table, quantised, resolution)
        if not quantised.all():
            smooth = _smooth_slopes(table, rows & ~quantised.all(axis=1))
            slopes, errors = np.where(quantised, slopes, smooth), np.where(quantised, errors, 0.0)
        return slopes.reshape(shape), errors.reshape(shape)


@np.errstate(all="ignore")
def _is_inexact(slopes: Array, errors: Array, directions: Array) -> bool:
    """Whether an error is large beside its output's largest slope, for one typical deviation."""
    lengths = np.abs(directions).max(axis=-1, keepdims=True)
    largest = np.nan_to_num(np.abs(slopes) / lengths).max(axis=-2, keepdims=True)
    is_large = errors / lengths > _ACCEPTABLE_ERROR * largest
    return bool((is_large & (largest > 0) & (lengths > 0)).any())


class _Estimate(NamedTuple):
    """A derivative from two neighbouring levels. Each array is (rows, p)."""

    slope: Array
    gap: Array
    """How far the two levels disagree."""
    rounding: Array
    """The error that rounding alone would cause."""

    @property
    def relative_error(self) -> Array:
        """A zero slope may be a step that was rounded away, so it counts as barely acceptable."""
        error = (self.gap + self.rounding) / np.abs(self.slope)
        error = np.where((self.slope == 0) & (self.gap == 0), _ACCEPTABLE_ERROR, error)
        return np.where(np.isnan(error), np.inf, error)

    @property
    def is_limited_by_rounding(self) -> Array:
        return self.gap <= 4 * self.rounding


class _DifferenceTable:
    """Central differences by level, for rows of states and directions, computed on demand."""

    def __init__(
        self, function: Function, *rows: Array, scales: Array | float, angles: Angles
    ) -> None:
        self._angles = angles
        self._function, (self._centres, self._directions, self.values) = function, rows
        sizes = np.abs(self._centres)
        guess = np.maximum(scales * np.cbrt(_EPS64 * (1 + sizes / scales)), 1e3 * _EPS64 * sizes)
        reach = (np.abs(self._directions) / guess).max(axis=-1, keepdims=True)
        self.first_step = 1 / np.where(reach > 0, reach, 1.0)
        self._ends: dict[int, tuple[Array, Array]] = {}

    def ends(self, level: int, rows: Array) -> Array:
        """The function's values (2, rows, p) on either side."""
        empty = np.zeros(len(rows), bool), np.full((2, *self.values.shape), np.nan)
        known, ends = self._ends.setdefault(level, empty)
        fresh = rows & ~known
        if fresh.any():
            move = _STEP_RATIO**level * self.first_step[fresh] * self._directions[fresh]
            found = self._evaluate(self._centres[fresh] + np.stack([move, -move]))
            ends[:, fresh] = self._angles.nearest(found, self.values[fresh])
            known |= fresh
        return ends

    def _evaluate(self, points: Array) -> Array:
        """NaN where the function refuses a point: a step may leave its domain."""
        with suppress(ArithmeticError, ValueError, AssertionError):
            return self._function(points)
        found = np.full((*points.shape[:-1], self.values.shape[-1]), np.nan)
        for place in np.ndindex(points.shape[:-1]):
            with suppress(ArithmeticError, ValueError, AssertionError):
                found[place] = self._function(points[place])
        return found

    def estimate(self, level: int, rows: Array) -> _Estimate:
        """Compare this level with the next, and extrapolate (Richardson)."""
        near, far = self.ends(level, rows), self.ends(level + 1, rows)
        step = _STEP_RATIO**level * self.first_step
        fine = (near[0] - near[1]) / (2 * step)
        coarse = (far[0] - far[1]) / (2 * _STEP_RATIO * step)
        # Slopes alone would agree on a bump that both steps clear.
        curvatures = [(ends - self.values).sum(axis=0) for ends in (near, far)]
        curvature_gap = np.abs(curvatures[0] - curvatures[1] / _STEP_RATIO**2)
        gap = np.abs(fine - coarse) + curvature_gap / (2 * step)
        single = (near == near.astype(np.float32)).all(axis=(0, 2))[:, None]
        rounding = np.where(single, _EPS32, _EPS64) * np.abs(near).max(axis=0) / step
        return _Estimate(fine + (fine - coarse) / (_STEP_RATIO**2 - 1), gap, rounding)


def _quantised_slopes(
    table: _DifferenceTable, wanted: Array, resolution: Array
) -> tuple[Array, Array]:
    """Slopes and errors of quantised outputs. The step grows until curvature shows."""
    best, error = np.full(resolution.shape, np.nan), np.full(resolution.shape, np.inf)
    active = wanted.copy()
    for level in range(-2, _MAX_LEVEL):
        if not active.any():
            break
        slope, gap, rounding = table.estimate(level, np.asarray(active.any(axis=1)))
        rounding = np.maximum(rounding, resolution / (_STEP_RATIO**level * table.first_step))
        # Richardson's step removes most of the gap, so long as that is small beside the slope.
        left = gap * np.clip(np.nan_to_num(gap / np.abs(slope)), 1 / _STEP_RATIO, 1)
        better = active & (left + rounding / 4 < error)
        best[better], error[better] = slope[better], (left + rounding / 4)[better]
        active &= (gap <= 8 * rounding) & (error > _TARGET_ERROR * np.abs(best))
    return best, error


def _smooth_slopes(table: _DifferenceTable, rows: Array) -> Array:
    """Slopes of smooth outputs, each at the level with the least estimated error."""
    first = table.estimate(0, rows)
    best, error, margin = first.slope, first.relative_error, first.gap + first.rounding

    def improve(wanted: Array, found: _Estimate) -> Array:
        found_error = found.relative_error
        better = wanted & (found_error <= error)
        best[better] = found.slope[better]
        margin[better] = (found.gap + found.rounding)[better]
        error[better] = found_error[better]
        return better

    # Shorter steps, while the function's curvature is what limits the accuracy.
    active = rows[:, None] & (error > _TARGET_ERROR) & ~first.is_limited_by_rounding
    for level in range(-1, _MIN_LEVEL, -1):
        if not active.any():
            break
        found = table.estimate(level, np.asarray(active.any(axis=1)))
        better = improve(active, found)
        active &= (error > _TARGET_ERROR) & ~found.is_limited_by_rounding
        active &= better | (error > _ACCEPTABLE_ERROR)

    # Longer steps, while rounding is. A zero that a far longer step confirms is a true one.
    flat = best == 0
    single = np.asarray((table.values == table.values.astype(np.float32)).all(axis=1))
    distant = np.where(
        single[:, None],
        table.ends(_ZERO_CHECK_LEVEL + 2, rows & flat.any(axis=1) & single),
        table.ends(_ZERO_CHECK_LEVEL, rows & flat.any(axis=1) & ~single),
    )
    is_truly_flat = flat & (distant == table.values).all(axis=0)
    active = rows[:, None] & (error > _TARGET_ERROR) & ~is_truly_flat
    hidden = 4 * _EPS32 * np.abs(table.values) / table.first_step
    margin = np.where(flat, hidden, margin)
    for level in range(1, _MAX_LEVEL):
        if not active.any():
            break
        found = table.estimate(level, np.asarray(active.any(axis=1)))
        consistent = (np.abs(found.slope - best) <= 4 * margin) | (error > 1)
        better = improve(active & consistent & (found.slope != 0), found)
        unresolved = (error >= _ACCEPTABLE_ERROR) & (found.gap <= 4 * hidden / _STEP_RATIO**level)
        active &= (error > _TARGET_ERROR) & (better | unresolved)
    return best
