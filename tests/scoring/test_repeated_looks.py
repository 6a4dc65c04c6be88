"""Error rates by exact enumeration, and the advice on how many replicates to run."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from filterbench.scoring import sample_size, statistics
from filterbench.scoring.sequential import with_levels
from filterbench.scoring.statistics import Estimate
from filterbench.spec.schema.looks import doubling


@given(st.integers(1, 500), st.integers(0, 99_000), st.sampled_from(["median", "mean"]))
def test_the_looks_spend_five_percent_and_end_at_the_limit(first, more, statistic):
    looks = with_levels(doubling(first, first + more, statistic))
    assert sum(1 - look.level for look in looks) == pytest.approx(0.05)
    assert looks[-1].replicates == first + more
    assert (np.diff([look.replicates for look in looks]) > 0).all()


@pytest.mark.parametrize("truth", [0.02, 0.2, 0.5])
def test_a_share_at_its_edge_is_misjudged_at_most_one_time_in_twenty(truth):
    def error_rate(looks):
        still_open, before = np.ones(1), 0  # the probability of each number of events so far
        for count, level in looks:
            step = stats.binom.pmf(np.arange(count - before + 1), count - before, truth)
            found = [statistics.share(np.arange(count) < hits, level) for hits in range(count + 1)]
            holds = [each.low <= truth <= each.high for each in found]
            still_open, before = np.convolve(still_open, step) * holds, count
        return 1 - still_open.sum()

    counts = doubling(16, 512, "share")
    assert error_rate(with_levels(counts)) <= 0.05 < error_rate((n, 0.95) for n in counts)


def difference(more, fewer, count):
    places = np.arange(count)
    return statistics.share_difference(places < more, places >= count - fewer)


@given(st.integers(0, 30), st.integers(0, 30), st.integers(6, 3000))
def test_a_difference_of_shares_excludes_zero_just_when_mcnemars_test_does(more, fewer, agreeing):
    found = difference(more, fewer, more + fewer + agreeing)
    rejects = more + fewer > 0 and stats.binomtest(more, more + fewer).pvalue < 0.05
    assert found.low <= found.value <= found.high
    assert (found.low > 0 or found.high < 0) == rejects


def test_a_difference_of_shares_holds_the_truth_whatever_it_is():
    count = 12
    tables = [(a, b, count - a - b) for a in range(count + 1) for b in range(count + 1 - a)]
    _, lows, highs = np.array([difference(a, b, count) for a, b, _ in tables]).T
    for first in np.arange(0.01, 1, 0.07):
        for second in np.arange(0.005, 1 - first, 0.07):
            chances = stats.multinomial.pmf(tables, count, [first, second, 1 - first - second])
            assert chances @ (lows > first - second) <= 0.025
            assert chances @ (highs < first - second) <= 0.025


def test_the_need_of_a_mean_is_that_of_the_textbook_for_a_power_of_80_percent():
    half_width = 1.96 / np.sqrt(100)  # of 100 scores with a deviation of 1
    needed = sample_size.by_width(100, Estimate(0, -half_width, half_width), (-0.1, 5))
    assert needed == pytest.approx(((1.96 + 0.84) / 0.1) ** 2, rel=0.03)
    assert sample_size.by_width(100, Estimate(0, -half_width, half_width), (0, 5)) is None


def test_the_need_of_a_median_gives_the_sign_test_its_power():
    scores = np.where(np.arange(20) < 12, 1.0, np.inf)  # 60% lie below an edge at 2
    needed = sample_size.by_repetition(20, lambda k: statistics.median(np.tile(scores, k)).high < 2)
    power = stats.binom.sf(stats.binom.isf(0.025, needed, 0.5), needed, 0.6)
    assert 0.8 <= power <= 0.95
