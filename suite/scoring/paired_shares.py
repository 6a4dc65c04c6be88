"""The difference of two shares of paired runs, with an interval that agrees with McNemar's test.

Of n pairs, m disagree, and in x of these only the first has the event. The difference is
θ(2β − 1), where θ is the chance that a pair disagrees, and β the chance that the first then has
the event. Each has an exact binomial interval, and the two are melded as by Fay and Lumbard (2021,
Statistics in Medicine 40, 1147). The interval excludes zero just when the exact test rejects it.
"""

from functools import cache

import numpy as np
import scipy  # which loads its slow `optimize` on first use
from scipy.special import betainc, betaincinv

_NODES = 200


@cache
def lower_limit(more: int, fewer: int, count: int, tail: float) -> float:
    """The least difference that the data allow. The upper limit is minus that of the swapped pair.

    Args:
        more: The pairs in which only the first has the event.
        fewer: The pairs in which only the second has it.
        count: All pairs.
        tail: The probability with which the true difference may lie below the limit.
    """
    discordant = more + fewer
    if not more:  # β may be 0, which leaves −θ
        return -1.0 if fewer == count else -float(betaincinv(fewer + 1, count - fewer, 1 - tail))
    nodes, weights = _quadrature()
    is_positive = betainc(more, fewer + 1, 0.5) < tail  # McNemar's one-sided p-value
    if is_positive:
        thetas = betaincinv(discordant, count - discordant + 1, nodes)
    elif discordant < count:
        thetas = betaincinv(discordant + 1, count - discordant, nodes)
    else:
        thetas = np.ones_like(nodes)

    def excess(difference: float) -> float:
        betas = np.clip((1 + difference / thetas) / 2, 0, 1)
        return float(weights @ betainc(more, fewer + 1, betas)) - tail

    return float(scipy.optimize.brentq(excess, -1, 1))


@cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes on (0, 1), which crowd towards the tails that matter here."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (nodes + 1) / 2, weights / 2
