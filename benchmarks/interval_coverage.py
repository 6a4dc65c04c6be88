"""How often a claim at the very edge of its band gets a wrong verdict, on light and heavy tails.

The edge lies at a known true value. An interval that excludes that value gives a wrong verdict,
for a band that ends just short of it or just beyond. The runs have a fixed size, or double as under
`max_replicates` until an interval excludes the edge.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from tabulate import tabulate

from filterbench.scoring import sample_size, statistics
from filterbench.scoring.sequential import Look, with_levels
from filterbench.scoring.statistics import LEVEL, Estimate
from filterbench.scoring.verdicts import verdict_of
from filterbench.spec.schema.looks import FIRST_LOOK_AT_A_MEAN, doubling

TRIALS = 2000
SIZES = (8, 32, 128, 512)
FIRST, LAST = 16, SIZES[-1]
MOST_ERRORS = 1 - LEVEL + 3 * np.sqrt(LEVEL * (1 - LEVEL) / TRIALS)
rng = np.random.default_rng(0)


class Case(NamedTuple):
    statistic: str
    scores: str
    truth: float
    draw: Callable[[int], np.ndarray]
    """Scores (replicates,), or pairs of them (2, replicates)."""
    promised_from: float = 0
    """With fewer replicates, the case shows a limit of means that docs/trust.md states."""

    def estimate(self, sample: np.ndarray, level: float = LEVEL) -> Estimate:
        return ESTIMATORS[self.statistic](*np.atleast_2d(sample), level)


def lost_runs(share: float, lost: float = 5.0) -> Callable[[int], np.ndarray]:
    """Like a twin experiment: a tight score, but for a share of runs that lose track."""
    return lambda count: np.where(rng.random(count) < share, lost, rng.normal(0.3, 0.02, count))


def mean_with_lost_runs(share: float, promised_from: float = 0) -> Case:
    return Case("mean", f"{share:.0%} lost", 0.3 + 4.7 * share, lost_runs(share), promised_from)


def pairs(count: int) -> np.ndarray:
    """A shared heavy-tailed difficulty; the first filter is 1.1 times worse, in median and mean."""
    return [[1.1], [1]] * rng.lognormal(0, 1, count) * rng.lognormal(0, 0.2, (2, count))


def events(first: float, second: float) -> Callable[[int], np.ndarray]:
    """Both filters lose one run in ten, and each loses a share of the rest on its own."""
    return lambda count: (rng.random(count) < 0.1) | (rng.random((2, count)) < [[first], [second]])


ESTIMATORS = statistics.SUMMARIES | {
    "median ratio": lambda first, second, level: statistics.median(first / second, level),
    "share difference": statistics.share_difference,
    "ratio of means": statistics.ratio_of_means,
}
CASES = [
    Case("median", "normal", 0, lambda n: rng.normal(size=n)),
    Case("median", "Cauchy", 0, rng.standard_cauchy),
    Case("median", "10% diverged", stats.norm(0.3, 0.02).ppf(0.5 / 0.9), lost_runs(0.1, np.inf)),
    Case("median ratio", "log-normal", 1.1, pairs),
    Case("share", "10% lost", 0.1, lambda n: rng.random(n) < 0.1),
    Case("share", "1% lost", 0.01, lambda n: rng.random(n) < 0.01),
    Case("share difference", "37% and 19% lost", 0.18, events(0.3, 0.1)),
    Case("share difference", "both 19% lost", 0, events(0.1, 0.1)),
    Case("mean", "normal", 0, lambda n: rng.normal(size=n)),
    Case("mean", "log-normal", np.exp(0.5), lambda n: rng.lognormal(size=n), FIRST_LOOK_AT_A_MEAN),
    mean_with_lost_runs(0.1),
    mean_with_lost_runs(0.03, FIRST_LOOK_AT_A_MEAN),
    mean_with_lost_runs(0.01, np.inf),
    Case("ratio of means", "log-normal", 1.1, pairs, FIRST_LOOK_AT_A_MEAN),
]


def error_rate(case: Case, looks: list[Look]) -> float:
    """Too few replicates give an unbounded interval, which holds the truth and decides nothing."""
    wrong = 0
    for _ in range(TRIALS):
        sample = case.draw(looks[-1].replicates)
        estimates = (case.estimate(sample[..., :count], level) for count, level in looks)
        wrong += any(not each.low <= case.truth <= each.high for each in estimates)
    return wrong / TRIALS


def error_rates(case: Case) -> list[float]:
    kind = "mean" if "mean" in case.statistic else "median"
    designs = [*([size] for size in SIZES), doubling(FIRST, LAST, kind)]
    return [error_rate(case, with_levels(counts)) for counts in designs]


def decided_as_advised(statistic: str, margin: float, trials: int = 400) -> float:
    """Of claims that 32 normal scores leave open, the share that the advised number decides."""
    summary, limits, decided = statistics.SUMMARIES[statistic], (-np.inf, margin), []

    def decides(sample: np.ndarray) -> bool:
        return verdict_of(summary(sample), limits) != "inconclusive"

    while len(decided) < trials:
        sample = rng.normal(size=32)
        if decides(sample):
            continue
        if statistic == "mean":
            needed = sample_size.by_width(32, summary(sample), limits)
        else:
            needed = sample_size.by_repetition(32, lambda k, s=sample: decides(np.tile(s, k)))
        more = min(sample_size.to_try(32, needed), 4096) - 32  # the limit only saves time
        decided.append(decides(np.concatenate([sample, rng.normal(size=more)])))
    return float(np.mean(decided))


def main() -> int:
    rates = [error_rates(case) for case in CASES]
    rows = [[case.statistic, case.scores, *found] for case, found in zip(CASES, rates, strict=True)]
    header = ["statistic", "scores", *SIZES, f"{FIRST} to {LAST}"]
    print(tabulate(rows, header, "github", floatfmt=".1%"), end="\n\n")
    margins = (0.1, 0.2, 0.3)
    advice = [
        [name, *(decided_as_advised(name, m) for m in margins)] for name in ("median", "mean")
    ]
    header = ["decided as advised", *(f"{margin} deviations inside" for margin in margins)]
    print(tabulate(advice, header, "github", floatfmt=".0%"))
    promised = [
        rate
        for case, found in zip(CASES, rates, strict=True)
        for size, rate in zip([*SIZES, LAST], found, strict=True)
        if size >= case.promised_from
    ]
    return int(max(promised) > MOST_ERRORS)


if __name__ == "__main__":
    sys.exit(main())
