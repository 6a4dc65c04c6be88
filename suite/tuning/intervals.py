"""Confidence intervals and ridges, from the curvature of the log-likelihood at its maximum.

The Hessian is the observed Fisher information. It is taken in the logarithm of a key whose range
has no negative values, where the log-likelihood of a variance is closer to a parabola.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import norm

from filterbench.models.numerics.arrays import Array
from filterbench.tuning.ranges import Range
from filterbench.tuning.trials import Point, Trial

_STEP = 0.01
_MAX_STANDARD_ERROR = 3.0  # a factor of 20, or three widths of a range with negative values
_MIN_SCALED_CURVATURE = 0.005  # for two keys, a correlation of 0.995
_MIN_SHARE_OF_RIDGE = 0.1


@dataclass(frozen=True)
class Uncertainty:
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The 95% interval of each key that the data determine."""
    ridge: list[str] = field(default_factory=list)
    """The keys that can move, alone or together, at almost no cost in likelihood."""


def uncertainty(
    score: Callable[[Point], Trial], best: Point, ranges: Mapping[str, Range]
) -> Uncertainty:
    """Estimate the uncertainty of the keys in `ranges`, whose best values lie inside them.

    The result is empty if a point beside the best one has no likelihood.
    """
    keys = list(ranges)

    def loss(offsets: Array) -> float:
        pairs = zip(keys, offsets, strict=True)
        moved = {key: _shift(best[key], offset, ranges[key]) for key, offset in pairs}
        return score(best | moved).mean_loss

    steps = np.array([_step(best[key], ranges[key]) for key in keys])
    hessian = _hessian(loss, steps)
    if not np.isfinite(hessian).all():
        return Uncertainty()
    on_ridge = _on_ridge(hessian)
    covariance = np.linalg.pinv(hessian, rcond=1e-12, hermitian=True)
    if on_ridge.any():  # the flat directions are left out
        curvatures, directions = np.linalg.eigh(hessian)
        steep = curvatures > _MAX_STANDARD_ERROR**-2
        covariance = (directions[:, steep] / curvatures[steep]) @ directions[:, steep].T
    found = Uncertainty()
    for index, key in enumerate(keys):
        if on_ridge[index]:
            found.ridge.append(key)
        else:
            half = norm.ppf(0.975) * np.sqrt(covariance[index, index])
            low, high = (_shift(best[key], offset, ranges[key]) for offset in (-half, half))
            found.intervals[key] = low, high
    return found


def _shift(value: float, offset: float, allowed: Range) -> float:
    if allowed.low >= 0:
        return float(value * np.exp(offset))
    return float(value + offset * (allowed.high - allowed.low))


def _step(value: float, allowed: Range) -> float:
    """The step of the finite differences, which stays within the range."""
    if allowed.low >= 0:
        to_edge = min(np.log(allowed.high / value), 1 - allowed.low / value)
        return float(min(_STEP, to_edge))
    to_edge = min(allowed.high - value, value - allowed.low) / (allowed.high - allowed.low)
    return min(_STEP / 10, to_edge)


def _hessian(loss: Callable[[Array], float], steps: Array) -> Array:
    """Central second differences (k, k) about zero."""
    moves, centre = np.diag(steps), loss(np.zeros(len(steps)))
    differences = np.diag([loss(move) - 2 * centre + loss(-move) for move in moves])
    for i, j in itertools.combinations(range(len(steps)), 2):
        along, across = moves[i] + moves[j], moves[i] - moves[j]
        mixed = (loss(along) + loss(-along) - loss(across) - loss(-across)) / 4
        differences[i, j] = differences[j, i] = mixed
    return differences / np.outer(steps, steps)


def _on_ridge(hessian: Array) -> Array:
    """Whether each key takes part in a direction that is flat, or far flatter than the keys are."""
    scales = np.sqrt(np.maximum(np.diag(hessian), _MAX_STANDARD_ERROR**-2))
    on_ridge = np.zeros(len(hessian), dtype=bool)
    for matrix, least in (
        (hessian, _MAX_STANDARD_ERROR**-2),
        (hessian / np.outer(scales, scales), _MIN_SCALED_CURVATURE),
    ):
        curvatures, directions = np.linalg.eigh(matrix)
        flat = directions[:, curvatures < least]
        on_ridge |= np.linalg.norm(flat, axis=1) > _MIN_SHARE_OF_RIDGE
    return on_ridge
