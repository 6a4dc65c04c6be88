"""The MSE in decibels, the relative RMSE and the log score."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import filterbench
from filterbench.errors import ResultsError
from filterbench.metrics.belief import Belief
from filterbench.metrics.catalogue import Catalogue
from filterbench.metrics.snapshots import Snapshot
from filterbench.spec.schema.claims import Claim

ADDED = ["mse_db", "relative_rmse", "log_score"]
LOG_SCORE = Catalogue.for_reading({})["log_score"]


def experiment(*functions, **tables):
    return filterbench.experiment(
        model={"kind": "linear", "transition": [[0.9, 0.2], [0.0, 0.7]], "noise": 0.01},
        observations={"variance": 0.01},
        initial={"mean": 3.0, "variance": 0.01},
        metrics={"add": [*ADDED, *functions], "every": 1, "windows": {"early": [1, 4]}},
        **{"run": {"cycles": 12, "burn_in": 2, "replicates": 6}, "entries": {"kf": "kf"}} | tables,
    )


def test_a_run_agrees_with_plain_formulas():
    def square_error(truth, mean):
        return np.mean((mean - truth) ** 2)

    def square_truth(truth):
        return np.mean(truth**2)

    def surprise(truth, mean, covariance):
        return -multivariate_normal(mean, covariance).logpdf(truth)

    entries = {"kf": "kf", "etkf": "etkf", "pf": {"filter": "pf", "members": 200}}
    found = filterbench.run(
        experiment(square_error, square_truth, surprise, entries=entries)
    ).scores
    for window in ("", "_early"):
        decibels = 10 * np.log10(found[f"square_error{window}"])
        np.testing.assert_allclose(found[f"mse_db{window}"], decibels)
        relative = found[f"rmse{window}"] / np.sqrt(found[f"square_truth{window}"])
        np.testing.assert_allclose(found[f"relative_rmse{window}"], relative)
    np.testing.assert_allclose(found["log_score"], found["surprise"])
    assert (found[["mse_db", "log_score"]] < 0).all(axis=None)


@pytest.mark.parametrize(
    "shown",
    [
        {"ensemble": np.array([[[1.0, 2.0], [-1.0, -2.0]]])},
        {"ensemble": np.array([[[1.0, 2.0], [-1.0, -2.0], [0.0, 0.0]]])},
        {"root": np.array([[[1.0, 2.0]]])},
        {"covariance": np.diag([1.0, 0.0])[None]},
    ],
)
def test_a_singular_covariance_has_an_infinite_log_score(shown):
    zero = np.zeros((1, 2))
    snapshot = Snapshot(1, zero, zero, zero, None, lambda: Belief(zero, **shown), None)
    assert LOG_SCORE.compute(snapshot).tolist() == [np.inf]


@pytest.mark.parametrize("metric", ["mse_db", "mse_db_early", "log_score"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"statistic": "mean"},
        {"statistic": "agreement", "within": 0.1},
        {"compare": "difference", "baselines": ["c", "d"]},
    ],
)
def test_a_ratio_of_logarithms_is_refused(metric, keys):
    with pytest.raises(ValueError, match="is a logarithm"):
        Claim(says="", entry="a", versus="b", metric=metric, max=1, **keys)


def test_every_logarithmic_metric_is_known_to_the_claims():
    for name, metric in Catalogue.for_reading({}).records.items():
        if metric.logarithmic:
            with pytest.raises(ValueError, match="is a logarithm"):
                Claim(says="", entry="a", versus="b", versus_metric=name, max=1)


def test_negative_scores_are_judged_by_their_difference(tmp_path):
    better = {"says": "", "entry": "kf", "versus": "deaf", "compare": "difference", "max": 0}
    entries = {"kf": "kf", "deaf": {"filter": "kf", "assumes": {"r_factor": 1000}}}
    claims = {name: better | {"metric": name} for name in ADDED}
    results = filterbench.run(experiment(entries=entries, claims=claims, run={"cycles": 60}))
    assert results.claims["verdict"].tolist() == ["reproduced"] * 3
    with pytest.raises(ResultsError, match="mse_db"):
        filterbench.compare(results, results, metric="mse_db")
