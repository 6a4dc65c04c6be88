"""Innovations for any law: where each observation falls in its forecast, on the normal scale.

If y has the distribution function F, then F(y) is uniform and Φ⁻¹(F(y)) is a unit normal variable,
independent of the earlier ones. For counts, a point is drawn evenly from the jump of F at y. For a
normal forecast this is the innovation over its standard deviation.
"""

import numpy as np
from scipy.special import ndtri

from filterbench.metrics.belief import Belief
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor

_MOST_MEMBERS, _DRAWS = 1000, 1000
_NODES = np.linspace(-5, 5, 41)  # of a normal forecast, in standard deviations
_NODE_SHARES = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_FAR = 3.5  # past this, the tail of a forecast is too coarse to be trusted
_LEAST_CHANCE = 1e-15


def normal_scores(
    values: Array, sensor: Sensor, belief: Belief, by_members: bool, rng: np.random.Generator
) -> Array:
    """The scores (p,) of one cycle's `values` (p,) under the first replicate's forecast.

    Args:
        values: With NaN for a missing quantity, which gets no score.
        sensor: That of all p quantities.
        belief: The forecast of the state.
        by_members: Whether to take the members themselves, and not their mean and covariance.
        rng: For counts, and for a law that is known only by its sampler.
    """
    if by_members:
        expected, shares = _observed_members(belief, sensor, rng)
    else:
        means, roots = belief.observed(sensor)
        expected = means[0] + _NODES[:, None] * np.linalg.norm(roots[0], axis=0)
        shares = _NODE_SHARES
    if not len(shares):
        return np.full(len(values), np.nan)
    centre = shares @ expected
    values, uniform = sensor.angles.nearest(values, centre), rng.random(len(values))
    scores = _from_distribution(values, sensor, expected, shares, uniform)
    if scores is None:
        if not by_members:  # the law may join the quantities, so their correlations matter
            expected = means[0] + rng.standard_normal((_DRAWS, roots.shape[1])) @ roots[0]
        else:
            expected = expected[rng.choice(len(shares), _DRAWS, p=shares)]
        draws = sensor.angles.nearest(sensor.law.sample(rng, expected, sensor.noise), centre)
        rank = (draws < values).sum(axis=0) + uniform * ((draws == values).sum(axis=0) + 1)
        scores = ndtri(rank / (_DRAWS + 1))
    elif (far := np.abs(scores) > _FAR).any():
        # One value in N/2 falls outside N members, so a wider forecast must confirm an outlier.
        wider = _from_distribution(values, sensor, 2 * expected - centre, shares, uniform)
        assert wider is not None
        sizes = np.clip(np.abs(wider), _FAR, np.abs(scores))
        scores = np.where(far, np.sign(scores) * sizes, scores)
    return np.where(np.isnan(values), np.nan, scores)


def _observed_members(
    belief: Belief, sensor: Sensor, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the members in observation space (m, p), and their weights (m,)."""
    assert belief.ensemble is not None
    assert belief.member_shares is not None
    members, shares = belief.ensemble[0], belief.member_shares[0]
    if len(members) > _MOST_MEMBERS:
        levels = (np.arange(_MOST_MEMBERS) + rng.random()) / _MOST_MEMBERS
        members = members[np.searchsorted(shares.cumsum()[:-1], levels)]
        shares = np.full(_MOST_MEMBERS, 1 / _MOST_MEMBERS)
    expected = sensor.operator(members)
    valid = np.isfinite(expected).all(axis=1) & (shares > 0)
    shares = shares[valid] / shares[valid].sum()
    return sensor.angles.gathered(expected[valid], shares), shares


def _from_distribution(
    values: Array, sensor: Sensor, expected: Array, shares: Array, uniform: Array
) -> Array | None:
    """Return the scores (p,) from the law's distribution function, or None if it has none."""
    chances = sensor.law.distribution(values, expected, sensor.noise)
    if chances is None:
        return None
    below, at_most = (shares @ each for each in chances)
    return ndtri(np.clip(below + uniform * (at_most - below), _LEAST_CHANCE, 1 - _LEAST_CHANCE))
