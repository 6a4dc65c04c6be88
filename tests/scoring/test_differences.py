import numpy as np
import pytest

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


def test_one_divergence_among_few_replicates_does_not_set_the_size_of_the_change():
    new = np.array([1.1, 1.1, 1.1, 1.1, 1.1, np.inf])
    change = differences.ratio(new, np.ones(6), 0.999)
    assert change.value == pytest.approx(1.1)
    assert change.low < 1 < change.high
