import pytest

import filterbench
from filterbench.reports.pages.summary import summary


@pytest.fixture
def results(small_experiment):
    # Its variances overflow at once. Under a smaller factor, rounding may collapse the ensemble.
    entry = '[entries.exploding]\nfilter = "enkf"\nmembers = 5\ninflation = 1e200\n'
    return filterbench.run(small_experiment(entry))


def test_the_summary_says_why_an_entry_always_diverges(results):
    assert "every run diverged, the first in cycle" in summary(results)


def test_a_diverged_filter_gets_no_smoothed_error(results):
    assert "smoothed_rmse" not in results.scores.dropna(axis=1, how="all")
    assert "Smoothed" not in summary(results)
