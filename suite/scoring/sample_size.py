"""About how many replicates would decide an inconclusive claim.

We suppose that further runs resemble those at hand, and find by what factor they would have to
grow for the interval to clear the target's edge. Chance would then decide the claim in only half
of the attempts, and twice as many replicates raise that to four in five.
"""

import math
from collections.abc import Callable

from filterbench.scoring.statistics import Estimate
from filterbench.spec.schema.sections import MAX_REPLICATES

_FOR_POWER = 2  # ((z(0.975) + z(0.8)) / z(0.975))² is 2.04
_BLIND_GROWTH = 4


def by_repetition(count: int, is_decided: Callable[[int], bool]) -> int | None:
    """For any statistic, from whether the `count` runs decide the claim when each is repeated."""
    copies = 1
    while _FOR_POWER * copies * count <= MAX_REPLICATES:
        if is_decided(copies):
            return _rounded_up(_FOR_POWER * copies * count)
        copies = math.ceil(1.25 * copies)
    return None


def by_width(count: int, estimate: Estimate, limits: tuple[float, float]) -> int | None:
    """For a mean, whose interval shrinks with the root of the `count`."""
    value, low, high = estimate
    # An end has to be drawn in if a limit lies between it and the value.
    crossed = [
        (abs(end - value), abs(limit - value))
        for end in (low, high)
        for limit in limits
        if min(value, end) <= limit <= max(value, end)
    ]
    if not crossed or not all(math.isfinite(width) and gap > 0 for width, gap in crossed):
        return None
    needed = _FOR_POWER * count * max(width / gap for width, gap in crossed) ** 2
    return _rounded_up(needed) if needed <= MAX_REPLICATES else None


def to_try(count: int, needed: float | None) -> int:
    """The replicates to suggest. If the need cannot be told, enough to halve the interval."""
    if needed is None or math.isnan(needed):
        return min(_BLIND_GROWTH * count, MAX_REPLICATES)
    return int(needed)


def in_words(count: int, needed: int | None) -> str:
    if needed is None:
        return (
            "the estimate is too near the target's edge to tell how many replicates would decide "
            f"it; try {to_try(count, needed)}"
        )
    return f"about {needed} replicates would decide it"


def _rounded_up(count: float) -> int:
    """To two digits."""
    unit = 10 ** max(len(str(int(count))) - 2, 0)
    return unit * math.ceil(count / unit)
