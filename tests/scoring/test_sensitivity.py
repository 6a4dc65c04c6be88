import numpy as np
import pytest
from scipy import optimize, stats

from filterbench.scoring import differences, sensitivity

NOISES = {
    "light tails": lambda rng, shape: rng.normal(0, 0.05, shape),
    "heavy tails": lambda rng, shape: 0.05 * rng.standard_t(2, shape),
    "lost runs": lambda rng, shape: rng.normal(0, 0.05, shape) + 2.3 * (rng.random(shape) < 0.05),
}


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_a_worsening_of_the_stated_size_is_caught_in_fresh_runs_as_often_as_stated(noise):
    rng, caught = np.random.default_rng(0), []
    for _ in range(50):
        (new, base), *fresh = np.exp(noise(rng, (11, 2, 24)))
        size = sensitivity.ScoreTest(new, base, 0.99, 0.02).smallest_worsening()
        found = [differences.ratio((1 + size) * new, base, 0.99) for new, base in fresh]
        caught.append(np.mean([each.low > 1 and each.value >= 1.02 for each in found]))
    assert np.mean(caught) == pytest.approx(0.8, abs=0.1)  # three standard errors


@pytest.mark.parametrize(("count", "efficiency"), [(100, 3 / np.pi), (1200, 2 / np.pi)])
def test_many_normal_pairs_give_the_textbook_size(count, efficiency):
    logs = stats.norm.ppf((np.arange(count) + 0.5) / count, 0.3, 0.1)
    size = sensitivity.ScoreTest(np.exp(logs), np.ones(count), 0.99, 0).smallest_worsening()
    expected = stats.norm.ppf([0.995, 0.8]).sum() * 0.1 / np.sqrt(efficiency * count)
    assert np.log1p(size) == pytest.approx(expected, rel=0.08)


def test_halving_the_size_takes_about_four_times_the_pairs_and_stops_at_the_threshold():
    logs = stats.norm.ppf((np.arange(40) + 0.5) / 40, 0, 0.2)
    test = sensitivity.ScoreTest(np.exp(logs), np.ones(40), 0.95, 0.02)
    assert 3 * 40 < test.replicates_to_see(test.smallest_worsening() / 2) < 5 * 40
    assert test.replicates_to_see(0.02) is None


def test_without_lost_runs_the_rise_is_the_one_that_loses_six():
    expected = optimize.brentq(lambda share: stats.binom.sf(5, 16, share) - 0.8, 0, 1)
    none = np.zeros(16, dtype=bool)
    found = sensitivity.smallest_rise_in_lost_runs(none, none, 0.025)
    assert found == pytest.approx(expected, rel=0.003)
    assert sensitivity.smallest_rise_in_lost_runs(none[:5], none[:5], 0.025) == np.inf
    assert sensitivity.smallest_rise_in_lost_runs(~none, ~none, 0.025) == np.inf


def test_a_rise_in_lost_runs_of_the_stated_size_is_caught_as_often_as_stated():
    runs = np.arange(100)
    rise = sensitivity.smallest_rise_in_lost_runs(runs < 20, runs % 5 == 0, 0.025)
    draws = np.random.default_rng(0).random((2, 600, 100))
    before, after = draws[0] < 0.2, draws[1] < 0.2 + rise
    counts = zip((after & ~before).sum(1), (before & ~after).sum(1), strict=True)
    caught = [differences.mcnemar_p_value(*each) <= 0.025 for each in counts]
    assert np.mean(caught) == pytest.approx(0.8, abs=0.05)  # three standard errors
