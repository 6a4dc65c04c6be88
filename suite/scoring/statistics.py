"""95% intervals over replicates. A diverged run counts as infinite, and is never dropped."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import bdtr, betaincinv, stdtrit  # scipy.stats takes half a second to load

from filterbench.scoring.paired_shares import lower_limit

LEVEL = 0.95
MIN_REPLICATES = 6  # the fewest whose range holds the median with probability 95%
MIN_FOR_MEAN = 30  # fewer often miss a heavy tail altogether, and the interval cannot tell
_RESAMPLES = 2000


class Estimate(NamedTuple):
    """A value and its interval. Infinite ends mean that there is no interval."""

    value: float
    low: float = -np.inf
    high: float = np.inf


def median(values: ArrayLike, level: float = LEVEL) -> Estimate:
    """Return the median of values (replicates,), or NaN if any of them is NaN.

    The interval lies between two order statistics, so it holds for any distribution. At the
    usual level it needs MIN_REPLICATES values.
    """
    ordered = np.sort(np.asarray(values, dtype=float))
    count = len(ordered)
    if not count or np.isnan(ordered).any():
        return Estimate(np.nan)
    middle = float(ordered[(count - 1) // 2] / 2 + ordered[count // 2] / 2)
    low, high = _median_ranks(count, level)
    if np.isnan(low):
        return Estimate(middle)
    return Estimate(middle, float(ordered[int(low)]), float(ordered[int(high)]))


@cache
def _median_ranks(count: int, level: float) -> tuple[float, float]:
    """Return the indices of the sorted values that bound the median; NaN if they are too few."""
    outside = int((bdtr(np.arange(count), count, 0.5) < (1 - level) / 2).sum())
    return (outside - 1, count - outside) if outside else (np.nan, np.nan)


def mean(values: ArrayLike, level: float = LEVEL) -> Estimate:
    """Return the mean of values (replicates,), with an interval from MIN_FOR_MEAN values on.

    The interval covers both Student's and the bootstrap-t interval, which allows for skew.
    """
    sample = np.asarray(values, dtype=float)
    return ratio_of_means(sample, np.ones_like(sample), level)


def ratio_of_means(tops: ArrayLike, bottoms: ArrayLike, level: float = LEVEL) -> Estimate:
    """Return mean(tops) / mean(bottoms) for paired samples, with the delta method's error."""
    top, bottom = np.asarray(tops, dtype=float), np.asarray(bottoms, dtype=float)
    count = len(top)
    if not count:
        return Estimate(np.nan)
    with np.errstate(all="ignore"):
        value, error = (float(x) for x in _ratio_and_error(top, bottom))
        if count < MIN_FOR_MEAN or np.isnan(value):
            return Estimate(value)
        if not error > 0:  # all alike; or one diverged, which settles a mean
            return Estimate(value, value, value)
        rng, pivots, alike = np.random.default_rng(0), [], (bottom == bottom[0]).all()
        batch = max(1, min(_RESAMPLES, 200_000 // count))
        for _ in range(_RESAMPLES // batch):
            picks = rng.integers(count, size=(batch, count))
            values, errors = _ratio_and_error(top[picks], bottom[:1] if alike else bottom[picks])
            pivots.append(np.where(values == value, 0.0, (values - value) / errors))
    tails = [(1 - level) / 2, (1 + level) / 2]
    below, above = np.quantile(np.concatenate(pivots), tails, method="nearest")
    student = float(stdtrit(count - 1, tails[1]))
    return Estimate(
        value, value - max(student, above) * error, value + max(student, -below) * error
    )


def share(events: ArrayLike, level: float = LEVEL) -> Estimate:
    """Return the share of true `events` (replicates,), with the Clopper-Pearson interval."""
    happened = np.asarray(events, dtype=float)
    count, hits = len(happened), int((happened > 0).sum())
    if not count or np.isnan(happened).any():
        return Estimate(np.nan)
    if count < MIN_REPLICATES:
        return Estimate(hits / count)
    return Estimate(hits / count, *_exact_interval(hits, count, level))


@cache
def _exact_interval(hits: int, count: int, level: float) -> tuple[float, float]:
    low = betaincinv(hits, count - hits + 1, (1 - level) / 2) if hits else 0
    high = betaincinv(hits + 1, count - hits, (1 + level) / 2) if hits < count else 1
    return float(low), float(high)


SUMMARIES = {"median": median, "mean": mean, "share": share}


def share_difference(first: ArrayLike, second: ArrayLike, level: float = LEVEL) -> Estimate:
    """For paired events (replicates,), with an interval that agrees with McNemar's exact test."""
    a, b = np.asarray(first, dtype=bool), np.asarray(second, dtype=bool)
    count, more, fewer, tail = len(a), int((a & ~b).sum()), int((b & ~a).sum()), (1 - level) / 2
    if count < MIN_REPLICATES:
        return Estimate((more - fewer) / count if count else np.nan)
    low, high = lower_limit(more, fewer, count, tail), -lower_limit(fewer, more, count, tail)
    return Estimate((more - fewer) / count, low, high)


def paired_ratios(first: ArrayLike, second: ArrayLike) -> NDArray[Any]:
    """first / second, where two equal values, infinite or zero too, are a tie."""
    a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    with np.errstate(all="ignore"):
        return np.where(a == b, 1.0, a / b)


def _ratio_and_error(top: NDArray[Any], bottom: NDArray[Any]) -> tuple[Any, Any]:
    divisor, count = bottom.mean(axis=-1), top.shape[-1]
    ratio = top.mean(axis=-1) / divisor
    residuals = top - np.expand_dims(ratio, -1) * bottom
    spread = np.sqrt(np.einsum("...i,...i", residuals, residuals) / (count * max(count - 1, 1)))
    return ratio, spread / np.abs(divisor)


def bands(values: NDArray[Any], summary: str) -> tuple[Any, Any, Any]:
    """For curves (replicates, points): each point's median or mean, and its 95% interval.

    Means get Student's interval, which is quick and good enough to draw, cut at the least value.
    """
    count = len(values)
    with np.errstate(invalid="ignore"):
        centre = np.median(values, axis=0) if summary == "median" else values.mean(axis=0)
        if count < MIN_REPLICATES:
            return centre, np.nan, np.nan
        if summary == "median":
            _, low, high = median(np.arange(count))
            ordered = np.sort(values, axis=0)
            return centre, ordered[int(low)], ordered[int(high)]
        margin = stdtrit(count - 1, (1 + LEVEL) / 2) * values.std(axis=0, ddof=1)
        low, high = centre - margin / np.sqrt(count), centre + margin / np.sqrt(count)
        return centre, np.maximum(low, values.min(axis=0)), high
