"""Is one run worse than another? Intervals and tests for pairs of replicates."""

import math
from typing import Any

import numpy as np
import scipy  # which loads its slow `stats` on first use
from numpy.typing import NDArray

from filterbench.scoring import statistics
from filterbench.scoring.statistics import MIN_REPLICATES, Estimate

_LEAST_CAP = 50.0  # on log ratios; see `ratio`
_EXACT_UP_TO = 100
_RANKED_UP_TO = 1000  # beyond this the pairwise averages are too many, and signs are enough


def ratio(new: NDArray[Any], base: NDArray[Any], level: float) -> Estimate:
    """Hodges and Lehmann's estimate of new / base, with the interval of the signed-rank test.

    If a change is harmless, the log ratios are symmetric about zero however heavy their tails,
    which is all that the test needs. Where the replicates are too few for ranks to reach the
    level, Student's interval is used, so that a gross change is still seen.
    """
    with np.errstate(divide="ignore"):
        logs = np.log(statistics.paired_ratios(new, base))
    # Infinite logs are capped, so that they can be averaged. The cap is so far beyond the finite
    # ones that an average exceeds a third of it only if an infinite log is part of it.
    cap = max(_LEAST_CAP, 4 * np.abs(logs[np.isfinite(logs)]).max(initial=0))
    any_infinite = bool(np.isinf(logs).any())
    estimate = np.array(_centre_of_logs(np.clip(logs, -cap, cap), level, any_infinite))
    with np.errstate(over="ignore"):
        value, low, high = np.where(estimate > cap / 3, np.inf, np.exp(estimate)).tolist()
    return Estimate(value) if len(logs) < MIN_REPLICATES else Estimate(value, low, high)


def _centre_of_logs(logs: NDArray[Any], level: float, capped: bool) -> Estimate:
    count = len(logs)
    if count > _RANKED_UP_TO:
        return statistics.median(logs, level)
    averages = np.sort(np.add.outer(logs, logs)[np.triu_indices(count)]) / 2
    middle = float(np.median(averages))
    if count < MIN_REPLICATES:
        return Estimate(middle)
    if outside := _ranks_outside(count, (1 - level) / 2):
        return Estimate(middle, averages[outside - 1], averages[-outside])
    margin = scipy.stats.t.ppf((1 + level) / 2, count - 1) * logs.std(ddof=1) / math.sqrt(count)
    centre = middle if capped else logs.mean()  # a mean would measure the cap
    return Estimate(centre, logs.mean() - margin, logs.mean() + margin)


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
