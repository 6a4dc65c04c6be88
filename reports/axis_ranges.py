"""The range and the ticks of an axis. Positions on a logarithmic one are logarithms."""

import math
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from filterbench.reports.chart import Axis, Panel

Limits = tuple[float, float]
_HUGE = 1e30  # a run on its way to infinity; no axis should stretch that far
_DECADES = 18


def positions(axis: Axis, values: ArrayLike) -> NDArray[Any]:
    """Infinite for a value that no range would hold."""
    found = np.atleast_1d(np.asarray(values, dtype=float))
    found = np.where(np.abs(found) >= _HUGE, found * np.inf, found)
    return np.log10(np.where(found < 1 / _HUGE, 0, found)) if axis.log else found


def bin_edges(centres: ArrayLike) -> NDArray[Any]:
    x = np.asarray(centres, dtype=float)
    half = (x[1] - x[0]) / 2 if len(x) > 1 else 0.5
    return np.append(x - half, x[-1] + half)


def limits_of(panel: Panel, name: str) -> Limits:
    axis: Axis = getattr(panel, name)
    if panel.image:
        return -0.5, panel.image.values.shape[name == "x"] - 0.5
    if axis.categories:
        last = len(axis.categories) - 0.4
        return (last, -0.6) if name == "y" else (-0.6, last)

    def finite(parts: list[Any]) -> NDArray[Any]:
        found = np.concatenate([positions(axis, part) for part in [*parts, []]])
        return found[np.isfinite(found)]

    values = [getattr(mark, name) for mark in panel.marks]
    values += [rule.value for rule in panel.rules if rule.axis == name]
    values += [bin_edges(mark.x) for mark in panel.marks if mark.shape == "steps" and name == "x"]
    if not len(centres := finite(values)):
        return 0, 1
    low, high = float(centres.min()), float(centres.max())
    if name == ("x" if panel.has_rows else "y"):
        # Intervals widen the view, but one wild bound must not flatten the curves.
        bounds = finite([end for m in panel.marks for end in (m.low, m.high) if end is not None])
        reach = max((high - low) / 2, 0.3 if axis.log else abs(high) / 2)
        low = max(bounds.min(initial=low), low - reach)
        high = min(bounds.max(initial=high), high + reach)
    if axis.log:
        low = max(low, high - _DECADES)
    margin = (high - low) * (0.12 if any(mark.names for mark in panel.marks) else 0.04)
    if margin <= 1e-7 * abs(high) + 1 / _HUGE:
        margin = 0.2 if axis.log else abs(high) / 10 or 1.0
    return 0 if axis.from_zero and not axis.log else low - margin, high + margin


def ticks_of(axis: Axis, limits: Limits, room: int) -> dict[float, str]:
    """About `room` labels at most, by position."""
    if axis.categories:
        stride = math.ceil(len(axis.categories) / room)
        return dict(list(enumerate(axis.categories))[::stride])
    values = axis.ticks or _round_values(limits, axis.log, min(room, 7))
    return {
        float(place): f"{value:.9g}".replace("e-0", "e-").replace("e+0", "e")
        for place, value in zip(positions(axis, values), values, strict=True)
        if limits[0] <= place <= limits[1]
    }


def _round_values(limits: Limits, log: bool, room: int) -> list[float]:
    low, high = limits
    if log and (decades := high - low) > 0.9:
        multiples = (1, 2, 5) if 3 * decades <= room + 1 else (1, 3) if decades < 2.5 else (1,)
        stride = math.ceil(decades / room)
        powers = range(math.floor(low), math.ceil(high) + 1)
        return [m * 10.0**power for power in powers if not power % stride for m in multiples]
    low, high = (10**low, 10**high) if log else limits
    return list(MaxNLocator(room, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high))
