"""The resolution of a function: the size of the jumps in which rounding moves its outputs.

Code that uses single or half precision anywhere inside is a staircase, even if it returns doubles.
To detect that, take the second difference f(x + t) − 2f(x) + f(x − t) along a line, and keep
doubling the offset t. On a smooth function it grows fourfold each time. On a staircase it leaps
when t reaches the first jump, and then stays level. A kink gives a leap too, but bisection shows
that it is no jump. A single discontinuity lies on only one of the five lines that are tried.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from filterbench.models.angles import Angles
from filterbench.models.numerics.arrays import Array

Function = Callable[[Array], Array]
_OFFSETS = 2.0 ** np.arange(-40, -5)  # each t, as a share of the variables' sizes
_CENTRES = np.array([1.3, -1.1, 3.4, -3.2, 5.5]) * _OFFSETS[-1]  # no two lines overlap
_SLOPE_OFFSET = 10  # the index of an offset between double and single precision
_MAJORITY = 3  # of the five lines
_LEAP_GROWTH = 30.0  # a second difference that grows so much in one doubling has met a jump
_PLATEAU_GROWTH = 4.0  # the most that it grows in three doublings on a plateau
_DOUBLE_NOISE = 1e-13  # relative; what sums in double precision leave
_NEAR_ZERO, _WIDE = 1e-3, 16.0  # in typical deviations
_LARGEST_HALF = float(np.finfo(np.float16).max)
_MAX_CACHED = 10_000


class ResolutionCache:
    """A function's resolutions, measured once for each order of magnitude of the state."""

    def __init__(self) -> None:
        self._smooth: set[tuple[int, float]] = set()
        self._quantised: dict[tuple[int, bytes], Array] = {}

    def at(
        self, function: Function, states: Array, scales: Array | float, angles: Angles, steps: int
    ) -> Array | None:
        """The resolutions (..., p) at `states` (..., n), or None if the function is smooth.

        `function` takes so many `steps` of a model, and more steps gather more rounding.
        """
        rows, length = states.reshape(-1, states.shape[-1]), int(steps).bit_length()
        orders = np.floor(np.log2(np.abs(rows) / scales + _NEAR_ZERO * _OFFSETS[-1]) / 2)
        found = {}
        for row, highest in enumerate(orders.max(axis=1).clip(-2).tolist()):
            if (length, highest) in self._smooth or not np.isfinite(highest):
                continue
            key = length, orders[row].tobytes()
            resolution = self._quantised.get(key)
            if resolution is None:
                resolution = resolution_of(function, rows[row], scales, angles)
            if resolution is None:
                self._smooth.add((length, highest))
                continue
            found[row] = resolution
            if len(self._quantised) * resolution.size < _MAX_CACHED:
                self._quantised[key] = resolution
        if not found:
            return None
        resolutions = np.zeros((len(rows), len(next(iter(found.values())))))
        resolutions[list(found)] = list(found.values())
        return resolutions.reshape(*states.shape[:-1], -1)


@np.errstate(all="ignore")
def resolution_of(
    function: Function, state: Array, scales: Array | float, angles: Angles
) -> Array | None:
    """Each output's resolution (p,) near `state` (n,), or None if all have double precision."""
    try:
        function(state)
    except Exception:  # the caller will meet this too, if it matters
        return None
    sizes = np.abs(state)
    # Half precision needs long lines, but cannot hold such values. Stay near the state there.
    sizes = np.where(sizes > _LARGEST_HALF, np.minimum(sizes, 64 * scales + sizes / 1024), sizes)
    resolution = _ProbeLines(function, state, sizes + _NEAR_ZERO * scales, angles).resolution()
    if (resolution is not None and resolution.all()) or (sizes > _WIDE * scales).all():
        return resolution
    # A small variable may meet a large constant before it is rounded.
    wider = _ProbeLines(function, state, sizes + _WIDE * scales, angles).resolution()
    if resolution is None or wider is None:
        return wider if resolution is None else resolution
    return np.where(resolution > 0, resolution, wider)


class _ProbeLines:
    """Short lines near a state, along which each variable moves in proportion to its size."""

    def __init__(self, function: Function, state: Array, sizes: Array, angles: Angles) -> None:
        self._function, self._angles = function, angles
        self._direction = sizes * np.random.default_rng(0).uniform(0.7, 1.0, len(state))
        self._centres = state + _CENTRES[:, None] * self._direction
        self._shortening = max(float((np.abs(state) / sizes).max()), 1.0)
        self._outputs = function(state).shape

    def resolution(self) -> Array | None:
        second, leaps = [], []
        for line in range(len(_CENTRES)):
            differences, leap = self._second_differences(line)
            second.append(differences)
            leaps.append(leap)
            if sum(not each.any() for each in leaps) > len(_CENTRES) - _MAJORITY:
                return None
        quantised = np.any(leaps, axis=1).sum(axis=0) >= _MAJORITY
        if not quantised.any():
            return None
        # Rounding jumps lie closer together than kinks, so examine the output that leaps first.
        first = np.where(np.any(leaps, axis=1), np.argmax(leaps, axis=1), len(_OFFSETS))
        output = int(np.where(quantised, np.median(first, axis=0), np.inf).argmin())
        jumps = sum(
            self._is_jump(line, output, _OFFSETS[offset], second[line][offset, output])
            for line, offset in enumerate(first[:, output])
            if offset < len(_OFFSETS)
        )
        if jumps < _MAJORITY:
            return None
        return np.median([_plateau(*each) for each in zip(second, leaps, strict=True)], axis=0)

    def _values(self, line: int, offsets: Array) -> Array:
        points = self._centres[line] + offsets[:, None] * self._direction
        with suppress(Exception):  # the line may leave the function's domain
            values = np.asarray(self._function(points), dtype=float)
            return self._angles.nearest(values, values[0])
        return np.full((len(points), *self._outputs), np.nan)

    def _second_differences(self, line: int) -> tuple[Array, Array]:
        """The second differences (offsets, p), and a mask of those that leap."""
        values = self._values(line, np.concatenate([[0.0], _OFFSETS, -_OFFSETS]))
        ahead, behind = np.split(values[1:] - values[0], 2)
        second = np.abs(ahead + behind)
        slope = np.abs(ahead[_SLOPE_OFFSET] - behind[_SLOPE_OFFSET]) / (2 * _OFFSETS[_SLOPE_OFFSET])
        noise = _DOUBLE_NOISE * (np.abs(values[0]) + self._shortening * slope)
        leaps = np.zeros(second.shape, bool)
        largest_before = np.maximum(np.maximum.accumulate(second)[:-1], noise)
        leaps[1:] = second[1:] > _LEAP_GROWTH * largest_before
        # Rounding jumps follow the slope. Those of a sawtooth, such as x % 360, go against it.
        travel, tooth = np.abs(ahead - behind).max(axis=0), np.where(leaps, second, 0).max(axis=0)
        is_sawtooth = (travel < 2 * tooth) & (slope * _OFFSETS[-1] > tooth / 4)
        return second, leaps & ~is_sawtooth

    def _is_jump(self, line: int, output: int, offset: float, height: float) -> bool:
        """Whether a leap is still there when its place is narrowed down a thousandfold."""
        low, high, threshold = offset / 2, offset, height / _LEAP_GROWTH
        for _ in range(10):
            middle = (low + high) / 2
            centre, ahead, behind = self._values(line, np.array([0.0, middle, -middle]))[:, output]
            found = abs(ahead - 2 * centre + behind)
            if found > threshold:
                high, height = middle, found
            else:
                low = middle
        return bool(height > 4 * threshold)


def _plateau(second: Array, leaps: Array) -> Array:
    """The level (p,) at which the second differences settle after their last leap; 0 if none.

    Stairs of several heights give several levels. The last one counts, unless curvature has shown
    on the way to it, since a wave levels off too.
    """
    highest, outputs = np.fmax.accumulate(second), np.arange(second.shape[1])
    last_leap = _last(leaps)
    is_later = np.arange(len(second))[:, None] >= last_leap
    is_level, is_curved = np.zeros_like(leaps), np.zeros_like(leaps)
    is_level[3:] = is_later[:-3] & (highest[3:] <= _PLATEAU_GROWTH * highest[:-3])
    growth = highest[1:] / highest[:-1]
    is_fourfold = (growth > 2.5) & (growth < 6)
    is_curved[2:] = is_later[:-2] & is_fourfold[1:] & is_fourfold[:-1]
    is_curved &= np.logical_or.accumulate(is_level)
    is_level &= ~np.logical_or.accumulate(is_curved)
    settled = np.where(is_level.any(axis=0), _last(is_level), last_leap)
    return np.where(leaps.any(axis=0), highest[settled, outputs], 0.0)


def _last(mask: Array) -> Array:
    """The last true row of each column."""
    return np.asarray(len(mask) - 1 - mask[::-1].argmax(axis=0))
