"""The smallest regression that a comparison could have seen, given how its pairs scatter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads its slow `stats` on first use
from numpy.typing import NDArray

from filterbench.scoring import differences
from filterbench.scoring.statistics import MIN_REPLICATES

POWER = 0.8
MOST_REPLICATES = 5000  # advice stops here
_RESAMPLES = 400
_LEAST_SIZE = 1e-6  # of a worsening or a rise, where the search for it begins
_LARGEST_WORSENING = 1e6


@dataclass(frozen=True, eq=False)
class ScoreTest:
    """The gate's test of one entry's scores, to be repeated on pairs resampled from its own."""

    new: NDArray[Any]
    base: NDArray[Any]
    level: float
    threshold: float

    def smallest_worsening(self) -> float:
        """The fraction by which all scores must grow to be flagged with probability POWER.

        It is infinite if no growth would be.
        """
        if len(self.base) < MIN_REPLICATES:
            return math.inf
        power = self._power_curve(len(self.base))
        return _least_with_power(power, max(self.threshold, _LEAST_SIZE), _LARGEST_WORSENING)

    def replicates_to_see(self, worsening: float) -> int | None:
        """About how many pairs would show a smaller `worsening`; None if over MOST_REPLICATES."""
        count = len(self.base)
        while worsening > self.threshold and count < MOST_REPLICATES:
            count = min(math.ceil(1.2 * count), MOST_REPLICATES)
            if self._power_curve(count)(worsening) >= POWER:
                return count
        return None

    def _power_curve(self, count: int) -> Callable[[float], float]:
        """The probability that `count` pairs show a worsening, as a function of its size."""
        logs = differences.log_ratios(self.new, self.base)
        # No factor changes a pair that diverged, or scored zero, in both runs.
        stuck = (self.new == self.base) & np.isin(self.base, (0, np.inf))
        movable = logs[~stuck & np.isfinite(logs)]
        if len(movable) < 2:
            return lambda _: 0.0
        rng = np.random.default_rng(0)
        picks = rng.integers(len(logs), size=(_RESAMPLES, count))
        signs = rng.choice((-1, 1), picks.shape)  # a harmless change favours neither run
        # Few pairs leave the scatter itself uncertain, so each resample draws its own scale.
        scales = np.sqrt(len(movable) / rng.chisquare(len(movable) - 1, (_RESAMPLES, 1)))
        noise = signs * scales * (logs - differences.hodges_lehmann(movable))[picks]
        stuck = stuck[picks]

        def power(worsening: float) -> float:
            worsened = np.where(stuck, 0, noise + math.log1p(worsening))
            return float(differences.shows_worsening(worsened, self.level, self.threshold).mean())

        return power


def smallest_rise_in_lost_runs(before: NDArray[Any], after: NDArray[Any], alpha: float) -> float:
    """The rise in the share of lost runs that McNemar's test flags with probability POWER.

    It is infinite if the loss of every run would not be flagged.

    Args:
        before: A mask (pairs,) of the runs that are lost in the base.
        after: The same for the new run.
        alpha: The p-value at which the test flags an entry.
    """
    count = len(before)
    one_sided = (before != after).mean() / 2  # a harmless change favours neither run
    never_lost = (~before & ~after).mean()
    if not (not_lost := never_lost + one_sided):
        return math.inf
    discordant = np.arange(count + 1)
    most_unflagged = scipy.stats.binom.isf(alpha, discordant, 0.5)

    def power(newly_lost: float) -> float:
        worse, better = one_sided + newly_lost * never_lost, one_sided * (1 - newly_lost)
        chances = scipy.stats.binom.pmf(discordant, count, min(worse + better, 1))
        flagged = scipy.stats.binom.sf(most_unflagged, discordant, worse / (worse + better))
        return float(chances @ flagged)

    return float(not_lost * _least_with_power(power, _LEAST_SIZE, 1))


def _least_with_power(power: Callable[[float], float], low: float, high: float) -> float:
    """Bisect for the size at which the power reaches POWER; infinite if it does not by `high`."""
    if power(high) < POWER:
        return math.inf
    while high > 1.002 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if power(middle) >= POWER else (middle, high)
    return high
