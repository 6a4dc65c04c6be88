"""How often the 95% intervals hold a known value, on light and on heavy tails."""

import sys

import numpy as np
from scipy import stats
from tabulate import tabulate

from filterbench.scoring import statistics

TRIALS = 2000
SIZES = (8, 32, 128)
LEAST = statistics.LEVEL - 3 * np.sqrt(statistics.LEVEL * (1 - statistics.LEVEL) / TRIALS)
rng = np.random.default_rng(0)


def lost_runs(count: int, lost: float = 5.0) -> np.ndarray:
    """Like a twin experiment: a tight score, and one run in ten that loses track."""
    return np.where(rng.random(count) < 0.1, lost, rng.normal(0.3, 0.02, count))


def pairs(count: int) -> tuple[np.ndarray, np.ndarray]:
    """A shared heavy-tailed difficulty; the first filter is 1.1 times worse, in median and mean."""
    first, second = rng.lognormal(0, 1, count) * rng.lognormal(0, 0.2, (2, count))
    return 1.1 * first, second


def events(count: int) -> tuple[np.ndarray, np.ndarray]:
    shared = rng.random(count) < 0.1
    return shared | (rng.random(count) < 0.3), shared | (rng.random(count) < 0.1)


LOST_MEDIAN = stats.norm(0.3, 0.02).ppf(0.5 / 0.9)
# The statistic, the scores, the known value, and an interval from so many replicates.
CASES = [
    ("median", "normal", 0, lambda n: statistics.median(rng.normal(size=n))),
    ("median", "log-normal", 1, lambda n: statistics.median(rng.lognormal(size=n))),
    ("median", "Cauchy", 0, lambda n: statistics.median(rng.standard_cauchy(n))),
    ("median", "10% diverged", LOST_MEDIAN, lambda n: statistics.median(lost_runs(n, np.inf))),
    ("median ratio", "log-normal", 1.1, lambda n: statistics.median(np.divide(*pairs(n)))),
    ("share", "10% lost", 0.1, lambda n: statistics.share(lost_runs(n) > 2)),
    ("share difference", "paired", 0.18, lambda n: statistics.share_difference(*events(n))),
    ("mean", "normal", 0, lambda n: statistics.mean(rng.normal(size=n))),
    ("mean", "log-normal", np.exp(0.5), lambda n: statistics.mean(rng.lognormal(size=n))),
    ("mean", "10% lost", 0.77, lambda n: statistics.mean(lost_runs(n))),
    ("ratio of means", "log-normal", 1.1, lambda n: statistics.ratio_of_means(*pairs(n))),
]


def coverage(truth: float, interval, count: int) -> float:
    estimates = (interval(count) for _ in range(TRIALS))
    # An unbounded interval, from too few replicates, holds everything and gives `inconclusive`.
    return sum(estimate.low <= truth <= estimate.high for estimate in estimates) / TRIALS


def main() -> int:
    rows = [
        [statistic, scores, *(coverage(truth, interval, count) for count in SIZES)]
        for statistic, scores, truth, interval in CASES
    ]
    print(tabulate(rows, ["statistic", "scores", *SIZES], "github", floatfmt=".1%"))
    return int(min(min(row[2:]) for row in rows) < LEAST)


if __name__ == "__main__":
    sys.exit(main())
