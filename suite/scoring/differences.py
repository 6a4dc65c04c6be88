"""Is one run worse than another? Intervals and tests for pairs of replicates."""

import math
from functools import cache
from typing import Any

import numpy as np
import scipy  # which loads its slow `stats` on first use
from numpy.typing import NDArray

from filterbench.scoring import statistics
from filterbench.scoring.statistics import MIN_REPLICATES, Estimate

_EXACT_UP_TO = 100
_RANKED_UP_TO = 1000  # beyond this the pairwise averages are too many, and signs are enough


def ratio(new: NDArray[Any], base: NDArray[Any], level: float) -> Estimate:
    """Hodges and Lehmann's estimate of new / base, with the interval of the signed-rank test.

    If a change is harmless, the log ratios are symmetric about zero however heavy their tails,
    which is all that the test needs. Where the replicates are too few for ranks to reach the
    level, Student's interval is used, so that a gross change is still seen.
    """
    logs = log_ratios(new, base)
    if len(logs) < MIN_REPLICATES:
        centre = Estimate(hodges_lehmann(logs))
    elif len(logs) > _RANKED_UP_TO:
        centre = statistics.median(logs, level)
    elif outside := _ranks_outside(len(logs), (1 - level) / 2):
        averages = _pairwise_averages(logs)
        centre = Estimate(np.median(averages), averages[outside - 1], averages[-outside])
    else:
        middle = logs.mean() if np.isfinite(logs).all() else hodges_lehmann(logs)
        low, high = _student_low(logs, level), -_student_low(-logs, level)
        centre = Estimate(middle, min(float(low), middle), max(float(high), middle))
    with np.errstate(over="ignore"):
        value, low, high = np.exp(centre).tolist()
    return Estimate(value) if len(logs) < MIN_REPLICATES else Estimate(value, low, high)


def shows_worsening(logs: NDArray[Any], level: float, threshold: float) -> NDArray[Any]:
    """For log ratios (samples, pairs), whether `ratio` is surely above 1 and reaches the threshold.

    It counts where `ratio` sorts, which makes it quick enough for a simulation.
    """
    count, least = logs.shape[-1], math.log1p(threshold)
    if count > _RANKED_UP_TO:
        low_rank = int(statistics.median(np.arange(count), level).low)
        return np.asarray(((logs <= 0).sum(-1) <= low_rank) & ((logs < least).sum(-1) <= count / 2))
    total = count * (count + 1) // 2
    large = _count_positive_averages(least - logs) <= total / 2
    if outside := _ranks_outside(count, (1 - level) / 2):
        return np.asarray(large & (total - _count_positive_averages(logs) < outside))
    with np.errstate(invalid="ignore"):
        large = np.where(np.isfinite(logs).all(-1), logs.mean(-1) >= least, large)
    return np.asarray(large & (_student_low(logs, level) > 0))


def log_ratios(new: NDArray[Any], base: NDArray[Any]) -> NDArray[Any]:
    """Infinite where one run of a pair diverged, and zero where both did."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(statistics.paired_ratios(new, base)))


def hodges_lehmann(logs: NDArray[Any]) -> float:
    """The median of the pairwise averages, or of the values themselves if they are many."""
    return float(np.median(logs if len(logs) > _RANKED_UP_TO else _pairwise_averages(logs)))


def _pairwise_averages(logs: NDArray[Any]) -> NDArray[Any]:
    """In order. A divergence in the new run and one in the base cancel."""
    with np.errstate(invalid="ignore"):
        sums = np.add.outer(logs, logs)[np.triu_indices(len(logs))]
    return np.sort(np.where(np.isnan(sums), 0, sums)) / 2


def _count_positive_averages(logs: NDArray[Any]) -> NDArray[Any]:
    """The signed-rank sum along the last axis. A negative value outranks its opposite."""
    # Magnitudes sort as their bits do. With the sign as a last bit, a plain sort ranks the signs,
    # several times faster than an indirect one.
    keys = np.sort(np.abs(logs).view(np.uint64) << 1 | (logs <= 0), axis=-1)
    positive = keys & 1 == 0
    return np.asarray(positive @ np.arange(1, logs.shape[-1] + 1))


def _student_low(logs: NDArray[Any], level: float) -> NDArray[Any]:
    """The lower end of Student's interval along the last axis, where values may be infinite.

    A value of +∞ counts as the largest finite change, and one of -∞ leaves no lower end. The end
    is +∞ if the infinite values outweigh all others, however large those are.
    """
    count = logs.shape[-1]
    quantile = scipy.stats.t.ppf((1 + level) / 2, count - 1)

    def low(values: NDArray[Any]) -> Any:
        return values.mean(-1) - quantile * values.std(-1, ddof=1) / math.sqrt(count)

    infinite = np.isinf(logs)
    largest = np.where(infinite, 0, np.abs(logs)).max(-1, keepdims=True)
    return np.select(
        [low(np.sign(logs) * infinite) > 0, np.isneginf(logs).any(-1)],
        [np.inf, -np.inf],
        low(np.clip(logs, -largest, largest)),
    )


@cache
def _ranks_outside(count: int, tail: float) -> int:
    """How many values of the signed-rank sum lie within its lower tail."""
    total = count * (count + 1) // 2
    if count > _EXACT_UP_TO:
        deviation = math.sqrt(total * (2 * count + 1) / 12)
        return max(math.floor(total / 2 + scipy.stats.norm.ppf(tail) * deviation + 0.5), 0)
    probabilities = np.zeros(total + 1)
    probabilities[0] = 1
    for rank in range(1, count + 1):  # each rank joins the sum with probability one half
        probabilities = (probabilities + np.roll(probabilities, rank)) / 2
    return int((probabilities.cumsum() <= tail).sum())


def mcnemar_p_value(worse: int, better: int) -> float:
    """McNemar's exact test, one-sided, on the pairs that disagree."""
    if not worse:
        return 1.0
    return float(scipy.stats.binomtest(worse, worse + better, alternative="greater").pvalue)
