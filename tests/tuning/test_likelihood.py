import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import filterbench
from filterbench import Guest, InputError

NILE = Path(__file__).parents[2] / "examples/nile/nile.toml"
TABLE = NILE.with_suffix(".csv")
FLOW = pd.read_csv(TABLE)["volume"].to_numpy(float)
RANGES = {"model.noise": (10, 1e5), "observations.variance": (100, 1e6)}


def log_likelihood(log_variances):
    """The joint Gaussian density of the whole record, with no filter."""
    q, r = np.exp(log_variances)
    years = np.arange(1, len(FLOW) + 1)
    covariance = 1e6 + q * np.minimum.outer(years, years) + r * np.eye(len(FLOW))
    return stats.multivariate_normal.logpdf(FLOW - 1000, cov=covariance)


@pytest.fixture(scope="module")
def nile():
    return filterbench.tune(NILE, "kf", ranges=RANGES, observations=TABLE)


def test_the_nile_gives_the_variances_of_statsmodels(nile):
    expected = {"model.noise": 1469.2, "observations.variance": 15098.5}
    assert nile.best == pytest.approx(expected, rel=0.01)
    assert (nile.converged, nile.warnings) == (True, [])


def test_the_maximum_and_its_intervals_are_those_of_the_joint_density(nile):
    def gradient(at):
        return optimize.approx_fprime(at, log_likelihood, 1e-4)

    best = np.log(list(nile.best.values()))
    assert nile.table["log_likelihood"].max() == pytest.approx(log_likelihood(best), abs=1e-6)
    assert np.abs(gradient(best)).max() < 0.01
    errors = np.sqrt(np.diag(np.linalg.inv(-optimize.approx_fprime(best, gradient, 1e-3))))
    expected = np.exp(best[:, None] + 1.96 * np.outer(errors, [-1, 1]))
    np.testing.assert_allclose(list(nile.intervals.values()), expected, rtol=0.01)


def test_the_printed_keys_can_be_pasted(nile, tmp_path):
    text = NILE.read_text("utf-8")
    for table in tomllib.loads(nile.entry):
        block = re.search(rf"\[{table}\]\n(\w+) = .*", nile.entry)
        text = re.sub(
            rf"(?s)\[{table}\]\n(.*?){block[1]} = [^\n]*", rf"{block[0]}\n\1", text, count=1
        )
    path = tmp_path / "pasted.toml"
    path.write_text(text.partition("[entries.enkf-20]")[0], "utf-8")
    [pasted] = filterbench.assimilate(path, TABLE).scores["log_likelihood"]
    assert pasted == pytest.approx(nile.table["log_likelihood"].max(), abs=1e-9)


def test_an_optimum_on_an_edge_has_a_warning_and_no_interval():
    found = filterbench.tune(NILE, "kf", ranges={"model.noise": (1, 100)}, observations=FLOW)
    assert (found.best, found.intervals) == ({"model.noise": 100}, {})
    assert "upper edge of the range" in found.warnings[0]


def test_two_variances_that_only_count_by_their_sum_lie_on_a_ridge():
    values = np.random.default_rng(0).normal(0, 2, 40)
    ranges = dict.fromkeys(RANGES, (0.1, 10))
    memoryless = {"model.transition": [[0.0]]}
    found = filterbench.tune(NILE, "kf", ranges=ranges, observations=values, overrides=memoryless)
    assert sum(found.best.values()) == pytest.approx(np.mean(values**2), rel=1e-3)
    assert found.intervals == {}
    assert any("ridge" in text for text in found.warnings)


def test_a_random_filter_has_a_warning_and_no_intervals():
    ranges = {"observations.variance": (1e3, 1e6)}
    found = filterbench.tune(NILE, "enkf-20", ranges=ranges, observations=FLOW[:15])
    assert found.intervals == {}
    assert "the filter is random" in found.warnings[-1]


def test_a_filter_without_a_likelihood_and_a_metric_that_needs_a_truth_are_refused():
    class MeanOnly:
        def __init__(self, problem, rng):
            self.mean = problem.initial_mean

        def predict(self): ...

        def update(self, observation):
            self.mean = observation

    with pytest.raises(InputError, match="has no log-likelihood"):
        filterbench.tune(NILE, Guest(MeanOnly), ranges=RANGES, observations=FLOW)
    with pytest.raises(InputError, match="no truth"):
        filterbench.tune(NILE, "kf", ranges=RANGES, observations=FLOW, metric="crps")
