"""The CRPS without the penalty that an ensemble pays for having few members.

The usual correction leaves out the pairs of a member with itself. It holds only for independent
draws: members that are placed to match the moments, or are weighted by where they lie, would beat
the exact filter with it. No output shows that members are independent, so a class must declare it.

Every other filter is scored by a law that is chosen without a look at the truth. That is a proper
score, so the exact filter has the least expectation.
"""

import numpy as np

from filterbench.filters.numerics.ensembles import split
from filterbench.metrics.belief import Belief, normal_crps
from filterbench.metrics.snapshots import Snapshot
from filterbench.models.numerics.arrays import Array

_NORMAL_SHAPE = 9.21  # the 99% point of χ² with two degrees of freedom


def fair_crps(snapshot: Snapshot) -> Array | None:
    """(replicates,), or None for a filter that reports no uncertainty."""
    belief, scores = snapshot.belief, snapshot.crps
    if belief is None or scores is None:
        return None
    plain, corrected = scores
    if belief.independent_draws:
        return corrected
    if belief.ensemble is None:
        return plain
    as_normal = normal_crps(belief.mean, belief.variances, snapshot.truth)
    return np.where(_looks_normal(belief), as_normal, plain)


def _looks_normal(belief: Belief) -> Array:
    """(replicates,): whether the members have equal weights, and pass Jarque and Bera's test."""
    assert belief.ensemble is not None
    replicates, members, _ = belief.ensemble.shape
    equal = np.ones(replicates, dtype=bool)
    if belief.shares is not None:
        equal = np.ptp(belief.shares, axis=-1) < 1e-9 / members
    if not equal.any():
        return equal
    anomalies = split(belief.ensemble)[1]
    squares = anomalies * anomalies
    second, third, fourth = (
        np.einsum("rmi,rmi->ri", first, other) / members
        for first, other in ((anomalies, anomalies), (squares, anomalies), (squares, squares))
    )
    with np.errstate(all="ignore"):
        statistic = members / 6 * (third**2 / second**3 + (fourth / second**2 - 3) ** 2 / 4)
    return equal & (np.where(second > 0, statistic, 0.0).mean(axis=-1) < _NORMAL_SHAPE)
