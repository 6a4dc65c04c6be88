import numpy as np
import pytest
from scipy import stats

from filterbench.scoring import differences

BASE = np.linspace(0.08, 0.1, 1200)


@pytest.mark.parametrize("count", [3, 6, 16, 1200])
@pytest.mark.parametrize("factor", [1e-30, 4e10, 1e200])
def test_a_huge_finite_change_is_reported_as_it_is(count, factor):
    found = differences.ratio(factor * BASE[:count], BASE[:count], 0.99)
    assert found.value == pytest.approx(factor, rel=1e-9, abs=0)
    if count >= 6:
        assert found[1:] == pytest.approx((factor, factor), rel=1e-9, abs=0)


@pytest.mark.parametrize("factor", [1e-9, 1, 4e10])
def test_a_change_is_infinite_only_if_many_runs_diverge(factor):
    def change(diverged):
        new = np.where(np.arange(16) < diverged, np.inf, factor * BASE[:16])
        return differences.ratio(new, BASE[:16], 0.95).value

    assert change(1) == pytest.approx(factor, rel=1e-9, abs=0)
    assert change(8) == np.inf


def test_one_divergence_among_few_replicates_leaves_one_end_open_and_the_data_set_the_other():
    new = np.array([1.08, 1.09, 1.1, 1.11, 1.12, np.inf])
    change = differences.ratio(new, np.ones(6), 0.99)
    student = stats.ttest_1samp(np.log(np.minimum(new, 1.12)), 0).confidence_interval(0.99)
    assert 1.1 <= change.value <= 1.12
    assert change[1:] == pytest.approx((np.exp(student.low), np.inf))
    mirrored = differences.ratio(np.ones(6), new, 0.99)
    assert mirrored == pytest.approx((1 / change.value, 0, 1 / change.low), abs=0, rel=1e-9)


@pytest.mark.parametrize("level", [0.95, 0.999])
@pytest.mark.parametrize("count", [3, 6, 7, 20])
def test_every_number_is_within_reach_of_the_finite_data_or_is_open(count, level):
    for diverged in range(count + 1):
        new = np.where(np.arange(count) < diverged, np.inf, np.linspace(0.99, 1.1, count))
        for found in (
            differences.ratio(new, np.ones(count), level),
            differences.ratio(np.ones(count), new, level),
        ):
            assert all(0.7 < end < 1.4 or abs(end) in (0, np.inf) for end in found)
            assert found.low <= found.value <= found.high


def test_five_divergences_in_six_are_a_worsening_whatever_the_sixth_run_does():
    assert differences.ratio(np.array([0.9, *[np.inf] * 5]), np.ones(6), 0.99).low > 1


@pytest.mark.parametrize(
    ("count", "level"), [(6, 0.95), (7, 0.999), (16, 0.99), (120, 0.99), (1001, 0.99)]
)
@pytest.mark.parametrize("threshold", [0, 0.02])
def test_the_quick_rule_for_simulations_agrees_with_the_interval(count, level, threshold):
    rng = np.random.default_rng(count)
    logs = rng.normal(0, 0.01 * count**0.5, (100, count)) + rng.uniform(0, 0.08, (100, 1))
    logs = rng.choice([0, np.inf, -np.inf, 1], logs.shape, p=[0.03, 0.03, 0.03, 0.91]) * logs
    found = [differences.ratio(np.exp(row), np.ones(count), level) for row in logs]
    flagged = [each.low > 1 and each.value >= 1 + threshold for each in found]
    assert differences.shows_worsening(logs, level, threshold).tolist() == flagged
    assert 0 < sum(flagged) < len(flagged)
