import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filterbench
from filterbench import InputError
from filterbench.spec.building.system import build
from filterbench.tuning.intervals import uncertainty
from filterbench.tuning.ranges import PRECISE, Effort, Range
from filterbench.tuning.result import toml_value
from filterbench.tuning.search import Search
from filterbench.tuning.target import Target
from filterbench.tuning.trials import Trial


def searched(loss, effort=PRECISE, **ends):
    def objective(points):
        losses = [loss(**point) for point in points]
        return [
            Trial(point, error="failed: no") if each is None else Trial(point, each, each)
            for point, each in zip(points, losses, strict=True)
        ]

    search = Search(objective, {}, {key: Range(*pair) for key, pair in ends.items()})
    search.run(lambda: effort)
    return search


@given(st.floats(-2.9, 2.9), st.floats(-0.95, 0.95))
def test_it_finds_the_bottom_of_a_tilted_bowl(x, y):
    def bowl(a, b):
        return (np.log10(a) - x) ** 2 + (b - y) ** 2 + (np.log10(a) - x) * (b - y)

    # The search stops on the loss, so only a steep bowl has its bottom located closely.
    assert bowl(**searched(bowl, a=(1e-3, 1e3), b=(-1, 1)).best) < 1e-4
    search = searched(lambda a, b: 1e3 * bowl(a, b), a=(1e-3, 1e3), b=(-1, 1))
    assert search.best == pytest.approx({"a": 10**x, "b": y}, rel=2e-3, abs=1e-3)
    assert search.warnings() == []


def test_edges_idle_keys_failures_and_lack_of_convergence_are_reported():
    edge = searched(lambda a, b: a, a=(1, 2), b=(1, 2))
    assert (edge.best["a"], edge.edges, edge.optimum.idle_keys) == (1, {"a": "lower"}, ["b"])
    failing = searched(lambda a: None if a > 5 else (a - 2) ** 2, a=(0, 10))
    assert failing.best["a"] == pytest.approx(2, rel=1e-3)
    assert "trials failed" in failing.warnings()[0]
    hurried = searched(
        lambda a, b: (a - 2) ** 2 + (b - 4) ** 2, Effort(1e-9, 3), a=(1, 9), b=(1, 9)
    )
    assert "did not converge" in hurried.warnings()[0]
    assert searched(lambda a: None, a=(1, 2)).best == {}


def test_only_the_keys_on_a_ridge_lose_their_intervals():
    def score(point):
        return Trial(point, 50 * np.log(point["a"] * point["b"]) ** 2 + point["c"] ** 2 / 2)

    ranges = {"a": Range(0.1, 10), "b": Range(0.1, 10), "c": Range(-5, 5)}
    found = uncertainty(score, {"a": 2.0, "b": 0.5, "c": 0.0}, ranges)
    assert found.ridge == ["a", "b"]
    assert found.intervals == {"c": pytest.approx((-1.96, 1.96), abs=1e-3)}


def test_the_kalman_filter_is_best_when_told_the_true_noise(small_experiment):
    ranges = {"model.noise": (0.01, 50)}
    found = filterbench.tune(small_experiment(), "kf", ranges=ranges, cycles=200, replicates=16)
    assert found.best["model.noise"] == pytest.approx(0.5, rel=0.2)
    assert found.warnings == []
    assert found.results.scores["entry"].nunique() == len(found.table)
    pasted = filterbench.run(small_experiment(found.entry, "pasted"))
    told = {"forecast_model.noise": found.best["model.noise"]}
    expected = filterbench.run(small_experiment(), overrides=told)
    assert pasted.scores["rmse"].tolist() == expected.scores["rmse"].tolist()


def test_what_the_filter_is_told_changes_neither_the_truth_nor_its_random_numbers(small_experiment):
    path = small_experiment('[entries.enkf]\nfilter = "enkf"\nmembers = 5')
    point = {"model.noise": 7.0, "observations.variance": 9.0, "initial.variance": 3.0}
    told, truth = build(Target.find(path, "kf", None, {}, has_truth=True).setting_at(point))
    assert truth.spread.matrix == pytest.approx(np.eye(2))
    assert told.initial.covariance.matrix == pytest.approx(3 * np.eye(2))
    # Scaling all three variances leaves the Kalman gain, and so the errors on the same truths.
    scaled = {"model.noise": [2.0], "observations.variance": [4.0], "initial.variance": [4.0]}
    plain = filterbench.tune(path, "kf", {"model.noise": [0.5]}).table["mean"]
    assert filterbench.tune(path, "kf", scaled).table["mean"][0] == pytest.approx(plain[0])
    twice = filterbench.tune(path, "enkf", {"model.noise": [0.5, 0.5 + 1e-9]}).table["mean"]
    assert twice[0] == pytest.approx(twice[1], rel=1e-6)


def test_a_grid_over_a_key_and_a_parameter_is_drawn(small_experiment, tmp_path):
    grid = {"inflation": [1.0, 4.0], "observations.variance": [1.0, 30.0]}
    found = filterbench.tune(small_experiment(), filterbench.Guest("ekf"), grid, out=tmp_path / "o")
    assert found.best == {"inflation": 1.0, "observations.variance": 1.0}
    assert list((tmp_path / "o").rglob("tuning.svg"))


def test_one_element_of_a_list_can_be_tuned(small_experiment):
    target = Target.find(small_experiment(), "kf", None, {"model.noise": [1, 2]}, has_truth=True)
    assert target.changes_at({"model.noise.1": 5.0}) == {"forecast_model.noise": [1, 5]}
    assert "replaces all of it" in target.check_keys(["model.noise"])[0]
    assert "changes the truth" in target.check_keys(["observations.every"])[0]


def test_any_value_is_written_as_toml():
    value = {"a b": [1, 1e-7, np.inf], "c": {"d": True, "e": 'say "é"'}}
    assert tomllib.loads(f"v = {toml_value(value | {'none': None})}")["v"] == value


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"inflation": (2, 1)}, "2 is not below 1"),
        ({"inflation": (1, np.inf)}, "finite"),
        ({"inflation": 3}, "two numbers"),
        ({"inflaton": (1, 2)}, "unknown parameter.*inflation"),
        ({"model.nose": (1, 2)}, "nose.*noise"),
        ({"run.cycles": (10, 20)}, "cannot be tuned"),
        ({"members": (4, 16)}, "whole numbers.*--grid"),
        ({"model.noise.3": (1, 2)}, "no such element"),
        ({"model.noise": (1, 2), "forecast_model.noise": (1, 2)}, "tuned twice"),
    ],
)
def test_bad_ranges_are_refused(small_experiment, ranges, message):
    with pytest.raises(InputError, match=message):
        filterbench.tune(small_experiment(), filterbench.Guest("etkf"), ranges=ranges)
