import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from filterbench.scoring import statistics
from filterbench.scoring.ranking import ranking
from filterbench.scoring.verdicts import judge
from filterbench.spec.schema.claims import Claim

SCORES = np.linspace(0.9, 1.1, 31)


def runs(values, status=None):
    values = np.asarray(values, dtype=float)
    status = status or np.where(np.isinf(values), "diverged", "ok")
    return pd.DataFrame(
        {
            "rmse": values,
            "diverged": np.isinf(values),
            "status": status,
            "note": "why",
            "filter": "f",
        }
    )


def verdict(a, b=None, **keys):
    claim = Claim(says="", entry="a", versus=None if b is None else "b", **keys)
    return judge(claim, {"a": runs(a), "b": runs(a if b is None else b)})["verdict"]


@given(st.integers(6, 300), st.integers(0, 99))
def test_median_and_share_intervals_are_scipys(count, seed):
    sample = np.random.default_rng(seed).lognormal(size=count)
    expected = stats.quantile_test(sample).confidence_interval()
    assert statistics.median(sample) == pytest.approx((np.median(sample), *expected))
    expected = stats.binomtest(int((sample > 2).sum()), count).proportion_ci()
    assert statistics.share(sample > 2)[1:] == pytest.approx(expected, abs=1e-9)


def test_the_mean_interval_holds_students_and_leans_with_the_skew():
    sample = np.random.default_rng(0).lognormal(size=30)
    student = stats.ttest_1samp(sample, 0).confidence_interval()
    estimate = statistics.mean(sample)
    assert estimate.low == pytest.approx(student.low)
    assert estimate.high > student.high


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"value": 1.0, "tolerance": 0.1}, "reproduced"),
        ({"value": 1.0, "tolerance": 0.01}, "inconclusive"),
        ({"value": 2.0, "relative_tolerance": 0.1}, "not reproduced"),
        ({"max": 1.0}, "inconclusive"),
        ({"statistic": "mean", "min": 0.9, "max": 1.1}, "reproduced"),
        ({"statistic": "share", "above": 0.905, "min": 0.7}, "reproduced"),
        ({"statistic": "share", "metric": "diverged", "min": 0.5}, "not reproduced"),
    ],
)
def test_the_interval_decides(keys, expected):
    assert verdict(SCORES, **keys) == expected


@pytest.mark.parametrize("statistic", ["median", "mean", "share", "wins"])
@pytest.mark.parametrize("count", range(1, statistics.MIN_REPLICATES))
def test_too_few_replicates_never_pass(statistic, count):
    assert verdict([1.0] * count, [2.0] * count, statistic=statistic, max=100.0) == "inconclusive"


def test_a_mean_needs_more_replicates_than_a_median():
    assert verdict(SCORES[:29], statistic="mean", max=100.0) == "inconclusive"


def test_pairing_sees_a_difference_that_the_scatter_hides():
    wide = np.geomspace(0.1, 10, 32)
    assert verdict(wide, 1.01 * wide, max=1.0) == "reproduced"
    assert verdict(wide, 1.01 * wide, statistic="mean", max=1.0) == "reproduced"
    assert verdict(wide, wide + 1, compare="difference", value=-1.0, tolerance=1e-9) == "reproduced"
    assert (
        verdict(wide, 1.01 * wide, statistic="agreement", within=0.005, min=0.5) == "not reproduced"
    )


def test_a_diverged_run_counts_as_infinite():
    assert verdict([*SCORES, np.inf], statistic="mean", max=100.0) == "not reproduced"
    assert verdict([*SCORES, np.inf], max=1.1) == "reproduced"
    assert verdict([*SCORES, *[np.inf] * 60], max=100.0) == "not reproduced"


def test_two_filters_that_diverge_are_not_found_alike():
    assert verdict([np.inf] * 10, [np.inf] * 10, value=1.0, tolerance=0.1) == "inconclusive"


@pytest.mark.parametrize(("status", "expected"), [("failed", "error"), ("skipped", "skipped")])
def test_an_entry_without_scores_gives_no_verdict(status, expected):
    claim = Claim(says="", entry="a", max=0.0, expected="not reproduced", reason="known")
    assert judge(claim, {"a": runs(SCORES, status)})["verdict"] == expected


def test_entries_that_cannot_be_separated_share_a_rank():
    entries = {
        "worse": 1.001 * SCORES + 0.2,
        "a": SCORES,
        "b": SCORES[::-1],
        "lost": SCORES * np.inf,
    }
    names = {"experiment": "e", "setting": "", "replicate": range(31)}
    scores = pd.concat(runs(values).assign(entry=name, **names) for name, values in entries.items())
    assert ranking(scores).set_index("entry")["rank"].to_dict() == {
        "a": 1,
        "b": 1,
        "worse": 3,
        "lost": 4,
    }


@pytest.mark.parametrize("level", [0.95, 0.99, 1 - 0.05 / 37])
def test_the_intervals_are_scipys(level):
    for count in [*range(1, 70), 512, 1001]:
        values = np.arange(float(count))
        wanted = stats.quantile_test(values).confidence_interval(level)
        found = statistics.median(values, level)[1:]
        assert found == ((-np.inf, np.inf) if np.isnan(wanted.low) else tuple(wanted))
    for hits in (0, 1, 17, 40):
        wanted = stats.binomtest(hits, 40).proportion_ci(level, "exact")
        assert statistics.share(np.arange(40) < hits, level)[1:] == pytest.approx(tuple(wanted))
