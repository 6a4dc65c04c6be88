"""The grain of a function: the height of the steps in which rounding makes its outputs move.

Code that uses single or half precision anywhere inside is a staircase, even if it returns doubles.
Along a line, take f(x + t) − 2f(x) + f(x − t) and double t again and again. On a smooth function
this grows fourfold each time. On a staircase it leaps when the first stair is reached, and then
stays level. A kink gives a leap too, but one that bisection dissolves; and a lone jump lies on
only one of several lines.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from filterbench.models.angles import Angles
from filterbench.models.numerics.arrays import Array

Function = Callable[[Array], Array]
_REACHES = 2.0 ** np.arange(-40, -5)  # each t, as a share of the variables' sizes
_CENTRES = np.array([1.3, -1.1, 3.4, -3.2, 5.5]) * _REACHES[-1]  # no two lines overlap
_SHORT = 10  # a reach that is well above double precision, and below single
_MAJORITY = 3
_LEAP, _LEVEL = 30.0, 4.0  # growth in one doubling; and the most in three
_DOUBLE_NOISE = 1e-13  # relative; what sums in double precision leave
_NEAR_ZERO, _WIDE = 1e-3, 16.0  # in typical deviations
_LARGEST_HALF = float(np.finfo(np.float16).max)
_MOST_KEPT = 10_000


class Grains:
    """A function's grains, measured once for each order of magnitude of the state."""

    def __init__(self) -> None:
        self._smooth: set[tuple[int, float]] = set()
        self._stepped: dict[tuple[int, bytes], Array] = {}

    def at(
        self, function: Function, states: Array, scales: Array | float, angles: Angles, steps: int
    ) -> Array | None:
        """The grains (..., p) at `states` (..., n), or None if the function is smooth at them all.

        `function` takes so many `steps` of a model, and more steps gather more rounding.
        """
        rows, length = states.reshape(-1, states.shape[-1]), int(steps).bit_length()
        orders = np.floor(np.log2(np.abs(rows) / scales + _NEAR_ZERO * _REACHES[-1]) / 2)
        found = {}
        for row, highest in enumerate(orders.max(axis=1).clip(-2).tolist()):
            if (length, highest) in self._smooth or not np.isfinite(highest):
                continue
            key = length, orders[row].tobytes()
            grain = self._stepped.get(key)
            if grain is None:
                grain = grain_of(function, rows[row], scales, angles)
            if grain is None:
                self._smooth.add((length, highest))
                continue
            found[row] = grain
            if len(self._stepped) * grain.size < _MOST_KEPT:
                self._stepped[key] = grain
        if not found:
            return None
        grains = np.zeros((len(rows), len(next(iter(found.values())))))
        grains[list(found)] = list(found.values())
        return grains.reshape(*states.shape[:-1], -1)


@np.errstate(all="ignore")
def grain_of(
    function: Function, state: Array, scales: Array | float, angles: Angles
) -> Array | None:
    """Each output's grain (p,) near `state` (n,), or None if all have double precision."""
    try:
        function(state)
    except Exception:  # the caller will meet this too, if it matters
        return None
    sizes = np.abs(state)
    # Half precision needs long lines, but cannot hold such values. Stay near the state there.
    sizes = np.where(sizes > _LARGEST_HALF, np.minimum(sizes, 64 * scales + sizes / 1024), sizes)
    grain = _Lines(function, state, sizes + _NEAR_ZERO * scales, angles).grain()
    if (grain is not None and grain.all()) or (sizes > _WIDE * scales).all():
        return grain
    # A small variable may meet a large constant before it is rounded.
    wider = _Lines(function, state, sizes + _WIDE * scales, angles).grain()
    if grain is None or wider is None:
        return wider if grain is None else grain
    return np.where(grain > 0, grain, wider)


class _Lines:
    """Short lines near a state, along which each variable moves in proportion to its size."""

    def __init__(self, function: Function, state: Array, sizes: Array, angles: Angles) -> None:
        self._function, self._angles = function, angles
        self._direction = sizes * np.random.default_rng(0).uniform(0.7, 1.0, len(state))
        self._centres = state + _CENTRES[:, None] * self._direction
        self._shortening = max(float((np.abs(state) / sizes).max()), 1.0)
        self._outputs = function(state).shape

    def grain(self) -> Array | None:
        bends, leaps = [], []
        for line in range(len(_CENTRES)):
            bend, leap = self._bends_and_leaps(line)
            bends.append(bend)
            leaps.append(leap)
            if sum(not each.any() for each in leaps) > len(_CENTRES) - _MAJORITY:
                return None
        stepped = np.any(leaps, axis=1).sum(axis=0) >= _MAJORITY
        if not stepped.any():
            return None
        # Stairs lie closer than kinks, so the output that leaps first is the one to examine.
        first = np.where(np.any(leaps, axis=1), np.argmax(leaps, axis=1), len(_REACHES))
        output = int(np.where(stepped, np.median(first, axis=0), np.inf).argmin())
        jumps = sum(
            self._is_jump(line, output, _REACHES[reach], bends[line][reach, output])
            for line, reach in enumerate(first[:, output])
            if reach < len(_REACHES)
        )
        if jumps < _MAJORITY:
            return None
        return np.median([_plateau(*each) for each in zip(bends, leaps, strict=True)], axis=0)

    def _values(self, line: int, reaches: Array) -> Array:
        points = self._centres[line] + reaches[:, None] * self._direction
        with suppress(
            Exception
        ):  # a line may leave the function's domain, and it may raise anything
            values = np.asarray(self._function(points), dtype=float)
            return self._angles.nearest(values, values[0])
        return np.full((len(points), *self._outputs), np.nan)

    def _bends_and_leaps(self, line: int) -> tuple[Array, Array]:
        """The second differences (reaches, p), and a mask of those that leap."""
        values = self._values(line, np.concatenate([[0.0], _REACHES, -_REACHES]))
        ahead, behind = np.split(values[1:] - values[0], 2)
        bends = np.abs(ahead + behind)
        slope = np.abs(ahead[_SHORT] - behind[_SHORT]) / (2 * _REACHES[_SHORT])
        noise = _DOUBLE_NOISE * (np.abs(values[0]) + self._shortening * slope)
        leaps = np.zeros(bends.shape, bool)
        leaps[1:] = bends[1:] > _LEAP * np.maximum(np.maximum.accumulate(bends)[:-1], noise)
        # Stairs lead somewhere. The teeth of a saw, as of x % 360, fall back against the slope.
        travel, tooth = np.abs(ahead - behind).max(axis=0), np.where(leaps, bends, 0).max(axis=0)
        is_saw = (travel < 2 * tooth) & (slope * _REACHES[-1] > tooth / 4)
        return bends, leaps & ~is_saw

    def _is_jump(self, line: int, output: int, reach: float, bend: float) -> bool:
        """Whether a leap is still there when its place is narrowed down a thousandfold."""
        low, high, threshold = reach / 2, reach, bend / _LEAP
        for _ in range(10):
            middle = (low + high) / 2
            centre, ahead, behind = self._values(line, np.array([0.0, middle, -middle]))[:, output]
            if (found := abs(ahead - 2 * centre + behind)) > threshold:
                high, bend = middle, found
            else:
                low = middle
        return bool(bend > 4 * threshold)


def _plateau(bends: Array, leaps: Array) -> Array:
    """The level (p,) at which the second differences settle after their last leap; 0 if none.

    Stairs of several heights give several levels. The last one counts, unless curvature has shown
    on the way to it, since a wave levels off too.
    """
    highest, outputs = np.fmax.accumulate(bends), np.arange(bends.shape[1])
    last_leap = _last(leaps)
    is_later = np.arange(len(bends))[:, None] >= last_leap
    is_level, is_curved = np.zeros_like(leaps), np.zeros_like(leaps)
    is_level[3:] = is_later[:-3] & (highest[3:] <= _LEVEL * highest[:-3])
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
