"""`[forecast_model]` and `[estimate]`: the filters are told something else than the truth."""

from dataclasses import dataclass

import numpy as np
import pytest

import filterbench
from filterbench import InputError
from filterbench.models import Lorenz63, Lorenz96, Model, TwoScaleLorenz96

WALK = {
    "model": {"kind": "linear", "transition": [[1.0]], "noise": 1.0},
    "observations": {"variance": 1.0},
    "initial": {"variance": 1.0},
    "run": {"cycles": 2050, "burn_in": 50, "replicates": 64},
}


def scores(entry="kf", **tables):
    return filterbench.run(filterbench.experiment(**tables, entries={"e": entry})).scores


def test_a_wrong_q_gives_the_error_of_the_lyapunov_equation():
    forecast = (0.1 + np.sqrt(0.01 + 0.4)) / 2
    gain = forecast / (forecast + 1)
    expected = ((1 - gain) ** 2 + gain**2) / (1 - (1 - gain) ** 2)
    found = scores(**WALK, forecast_model={"noise": 0.1})
    assert found["mse_trace"].mean() == pytest.approx(expected, rel=0.02)
    assert found["spread"].mean() == pytest.approx(np.sqrt(gain), rel=1e-6)


def test_a_smaller_model_is_scored_on_the_variables_that_it_has(tables):
    tables["model"] |= {"transition": np.diag([0.5, 0.9, 0.7]), "noise": [9.0, 1.0, 4.0]}
    tables["observations"] = {"indices": [2, 1], "variance": 1.0}
    tables["initial"] = {"mean": [5.0, -3.0, 2.0], "variance": [1.0, 2.0, 3.0]}
    whole = scores(**tables)
    part = scores(**tables, forecast_model={"transition": np.diag([0.7, 0.9]), "variables": [2, 1]})
    np.testing.assert_allclose(part[["rms_0", "rms_1"]], whole[["rms_2", "rms_1"]], rtol=1e-9)
    tables["observations"] = {"matrix": [[1.0, 0.0, 1.0]], "variance": 1.0}
    assert "are zero" in scores(**tables, forecast_model={"transition": [[0.5]]})["note"][0]


def test_another_kind_with_a_longer_step_covers_the_same_cycle(tables):
    tables["model"] = {"kind": "linear", "rate": [[-0.5]], "dt": 0.01}
    tables |= {"observations": {"every": 10, "variance": 1.0}, "initial": {"mean": 5.0}}
    other = {"kind": "python", "size": 1, "tendency": lambda x: -0.5 * x, "dt": 0.05}
    assert scores("free-run", **tables, forecast_model=other)["rmse"].max() < 1e-7


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"forecast_model": {"nois": 1.0}}, r"forecast_model\.nois: unknown key.*noise"),
        ({"forecast_model": {"dt": 0.3}}, r"forecast_model\.dt.*whole number"),
        ({"forecast_model": {"transition": np.eye(3)}}, "3 variables, and the truth only 2"),
        ({"forecast_model": {"transition": [[1.0]], "variables": [1]}}, "variable 0 is observed"),
        ({"forecast_model": {"variables": [1, 1]}}, "give 2 different"),
        ({"estimate": {"drif": {"mean": 0, "variance": 1}}}, r"estimate\.drif: is no parameter"),
    ],
)
def test_what_cannot_work_is_refused(tables, changes, words):
    with pytest.raises(InputError, match=words):
        scores(**tables | changes)


@dataclass
class Pushed(Model):
    push: float = 2.0
    size = 1

    def advance(self, states, steps):
        return 0.9 * states + self.push


def pushed(x, push):
    return 0.9 * x + push


FUNCTION = {"kind": "python", "size": 1, "step": pushed, "parameters": {"push": 2.0}}


@pytest.mark.parametrize("model", [FUNCTION, FUNCTION | {"vectorised": True}, {"object": Pushed()}])
def test_an_estimated_parameter_is_the_kalman_filter_of_the_longer_state(
    filtered, plain_kalman, model
):
    y = np.random.default_rng(0).normal(3, 2, 8)
    estimates, _ = filtered(
        y,
        ["ekf", "ukf"],
        model=model | {"noise": 0.3},
        estimate={"push": {"mean": 1.0, "variance": 4.0, "noise": 0.01}},
        observations={"variance": 0.5},
        initial={"variance": 2.0},
    )
    parts = [[0.9, 1], [0, 1]], 0, np.diag([0.3, 0.01]), [1, 0], 0.5
    expected, _ = plain_kalman(y, [0, 1], np.diag([2, 4]), lambda _: parts)
    for found in estimates.values():
        columns = ["mean_0", "mean_push", "std_0", "std_push"]
        np.testing.assert_allclose(found[columns], expected, rtol=1e-6)


def test_a_parameter_is_scored_apart(tables):
    tables |= {"model": FUNCTION | {"vectorised": True}, "observations": {"variance": 1.0}}
    tables["estimate"] = {"push": {"mean": 1.5, "variance": 1.0}}
    found = scores("free-run", **tables)
    np.testing.assert_allclose(found[["rmse_push", "estimate_push"]], [[0.5, 1.5]] * 8)
    np.testing.assert_allclose(found["mse_trace"], found["rms_0"] ** 2)
    assert "rms_1" not in found


@pytest.mark.parametrize(
    ("kind", "name"), [(Lorenz63, "rho"), (Lorenz96, "forcing"), (TwoScaleLorenz96, "coupling")]
)
def test_each_state_runs_with_its_own_value(kind, name):
    rng = np.random.default_rng(0)
    states, values = rng.normal(size=(2, 3, kind().size)), rng.uniform(1, 2, (2, 3))
    expected = Model.advance_each(kind(), states, 3, {name: values})
    np.testing.assert_allclose(kind().advance_each(states, 3, {name: values}), expected, atol=1e-9)
