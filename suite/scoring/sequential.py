"""The confidence levels that keep a verdict valid though a run looks at it again and again.

The early looks share an error of 1% equally, and the last look has 4%. By the union bound, all of
a claim's intervals then hold the true value at once with a probability of at least 95%, and so
does the one at which the run stops.
"""

from collections.abc import Sequence
from typing import NamedTuple

from filterbench.scoring.statistics import LEVEL

_EARLY_ERROR = 0.01


class Look(NamedTuple):
    """One judgement of a claim."""

    replicates: int | None = None
    """It reads so many of each entry's first replicates; None for all."""
    level: float = LEVEL


ONLY_LOOK = Look()


def with_levels(counts: Sequence[int]) -> list[Look]:
    """The looks at these increasing numbers of replicates. Without any, there is one, at all."""
    if len(counts) < 2:
        return [Look(*counts)]
    *early, last = counts
    level = 1 - _EARLY_ERROR / len(early)
    return [*(Look(count, level) for count in early), Look(last, LEVEL + _EARLY_ERROR)]
