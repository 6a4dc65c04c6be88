from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import filterbench
from filterbench import InputError, experiment
from filterbench.models import (
    Gaussian,
    Linear,
    Model,
    Operator,
    Problem,
    System,
    posterior_bounds,
)

TRANSITION = np.array([[0.9, 0.1], [0.0, 0.8]])


class Decay(Model):
    size = 2

    def advance(self, states, steps):
        return states @ np.linalg.matrix_power(TRANSITION, steps).T


class First(Operator):
    def __call__(self, states):
        return states[..., :1].copy()


@dataclass(frozen=True)
class Normal(Gaussian):
    pass


@pytest.mark.parametrize(
    "changes",
    [
        {"model": {"object": Linear(TRANSITION), "noise": 0.5 * np.eye(2)}},
        {"model": {"object": Decay(), "noise": np.float32(0.5)}},
        {"model": {"kind": "python", "size": 2, "step": lambda x: TRANSITION @ x, "noise": 0.5}},
        {"observations": {"matrix": np.array([[1, 0]]), "variance": np.ones(1)}},
        {"observations": {"function": lambda x: x[0], "variance": 1}},
        {"observations": {"operator": First(), "variance": 1, "law": Normal()}},
    ],
)
@pytest.mark.usefixtures("blank_figures")
def test_objects_give_the_scores_of_the_file(changes, tables, small_experiment, tmp_path):
    made = experiment("small", **tables | changes, entries={"kf": "ekf"})
    filterbench.run(made, replicates=np.int64(6), out=tmp_path / "out")
    found = filterbench.Results.load(tmp_path / "out").scores["rmse"]
    expected = filterbench.run(small_experiment(), replicates=6).scores["rmse"]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_objects_reach_the_workers(tables):
    local = {"model": {"kind": "python", "size": 2, "step": lambda x: TRANSITION @ x}}
    made = experiment(**tables | local, entries={"a": "ekf", "b": "ukf"})
    here, there = (filterbench.run(made, jobs=jobs).scores["rmse"] for jobs in (1, 2))
    pd.testing.assert_series_equal(here, there)


def test_it_can_be_tuned_and_given_data(tables, tmp_path):
    made = experiment(**tables, entries={"e": {"filter": "etkf", "tune": {"members": [3, 40]}}})
    assert filterbench.tune(made, "e").best == {"members": 40}
    (tmp_path / "y.csv").write_text("t,y\n" + "".join(f"{i},{i % 3}\n" for i in range(20)))
    assert len(filterbench.assimilate(made, tmp_path / "y.csv").estimates) == 20


def test_a_mistake_names_the_experiment_and_the_key(tables):
    with pytest.raises(InputError, match=r"experiment 'mine': run\.cycels: .* mean 'cycles'"):
        experiment("mine", **tables | {"run": {"cycels": 5}})


def test_results_show_as_tables_with_names_as_text(tables):
    results = filterbench.run(experiment("<i>", **tables, entries={"<b>": "kf"}))
    shown = results._repr_html_()
    assert "<table>" in shown
    assert "&lt;b&gt;" in shown
    assert "<i>" not in shown
    assert results.figures()["<i>/cost"]._repr_png_()[1:4] == b"PNG"


def test_the_exported_names_are_enough_for_a_problem_and_a_bound():
    system = System.of(Linear([[1.0]]), 1.0, noise=1.0, initial_variance=1.0)
    assert Problem(system).Q == [[1.0]]
    bounds = posterior_bounds(system, np.zeros((1, 1)), np.random.default_rng(0))
    assert next(bounds).item() == pytest.approx(2 / 3)


@pytest.mark.parametrize("package", [filterbench, filterbench.models, filterbench.filters])
def test_every_export_exists_and_is_documented(package):
    assert all(getattr(package, name).__doc__ for name in package.__all__)
