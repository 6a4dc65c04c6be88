"""Inputs and parameters reach the functions that ask for them, and nothing else."""

import numpy as np
import pytest

import filterbench
from filterbench import InputError

Y = np.array([1.2, 0.4, 2.0, 1.1, 0.7])
U = np.array([0.5, 2.0, 1.0, 3.0, 1.5])
WALK = {"kind": "linear", "transition": [[1.0]], "noise": 0.3, "inputs": U[:, None]}
START = {"mean": 0.0, "variance": 1.0}


@pytest.mark.parametrize(
    ("model", "observations", "parts", "place"),
    [
        ({}, {}, lambda u: (1, u, 0.3, 1, 1), "only to variable 0 of the state"),
        ({"control": [[2.0]]}, {}, lambda u: (1, 2 * u, 0.3, 1, 1), "through `control`"),
        ({}, {"function": lambda x, u: u * x}, lambda u: (1, 0, 0.3, u, 1), "only to the obs"),
        ({}, {"matrix": lambda u: [u]}, lambda u: (1, 0, 0.3, u, 1), "only to the obs"),
        ({}, {"variance": lambda u: u}, lambda u: (1, 0, 0.3, 1, u), "only to the variance"),
        ({"noise": lambda u: u}, {}, lambda u: (1, 0, u, 1, 1), "only to the model noise"),
        ({"drift": lambda u: 3 * u}, {}, lambda u: (1, 3 * u, 0.3, 1, 1), "only to the model's"),
        (
            {"control": [[2.0]]},
            {"variance": lambda u: u},
            lambda u: (1, 2 * u, 0.3, 1, u),
            "`control` and to the variance",
        ),
    ],
)
@pytest.mark.parametrize("told", [{}, {"forecast_model": {"dt": 1.0}}])
def test_an_input_goes_where_it_is_asked_for_and_the_run_says_where(
    filtered, plain_kalman, model, observations, parts, place, told
):
    tables = {"model": WALK | model, "observations": {"variance": 1.0} | observations}
    estimates, scores = filtered(Y, ["ekf"], **tables, initial=START, **told)
    expected, likelihood = plain_kalman(Y, [0], [[1]], lambda k: parts(U[k - 1]))
    np.testing.assert_allclose(estimates["ekf"][["mean_0", "std_0"]], expected, atol=1e-7)
    assert scores.loc["ekf", "log_likelihood"] == pytest.approx(likelihood)
    assert place in scores.loc["ekf", "note"]


def test_one_input_for_a_function_needs_no_control_whatever_the_size(filtered, plain_kalman):
    F = np.array([[1.0, 1.0], [0.0, 1.0]])
    observations = {"matrix": lambda u: [[u[0], 0]], "variance": 1.0}
    model = WALK | {"transition": F}
    estimates, _ = filtered(Y, ["kf"], model=model, observations=observations, initial=START)
    expected, _ = plain_kalman(
        Y, [0, 0], np.eye(2), lambda k: (F, 0, 0.3 * np.eye(2), [U[k - 1], 0], 1)
    )
    np.testing.assert_allclose(estimates["kf"][["mean_0", "mean_1"]], expected[:, :2])


def test_an_estimate_does_not_take_the_place_of_the_inputs(filtered):
    tables = {"model": WALK, "observations": {"variance": 1.0}, "estimate": {"input": START}}
    with pytest.raises(InputError, match=r"estimate\.input: and the inputs .* exclude each other"):
        filtered(Y, ["ekf"], **tables)


def still(x, bias):
    return x


def two_sensors(x, bias):
    return [x[0], x[0] + bias]


def with_default(x, bias=0.0):
    return [x[0], x[0] + bias]


def in_rows(x, bias):
    return np.hstack([x, x + bias])


PAIRS = np.column_stack([Y, Y + U])
FUNCTION = {"kind": "python", "size": 1, "step": still, "noise": 1.0, "parameters": {"bias": 0.0}}
LINEAR = {"kind": "linear", "transition": [[1.0]], "noise": 1.0}


@pytest.mark.parametrize(
    ("model", "observations"),
    [
        (FUNCTION, {"function": two_sensors}),
        (FUNCTION, {"function": with_default}),
        (FUNCTION, {"function": two_sensors, "jacobian": lambda x: [[1], [1]]}),
        (LINEAR, {"function": two_sensors, "parameters": {"bias": 0.0}}),
        (LINEAR, {"function": in_rows, "vectorised": True, "parameters": {"bias": 0.0}}),
    ],
)
def test_a_sensors_bias_is_estimated_as_by_the_kalman_filter(
    filtered, plain_kalman, model, observations
):
    estimates, _ = filtered(
        PAIRS,
        ["ekf", "ukf"],
        model=model,
        observations=observations | {"variance": 0.04},
        initial=START,
        estimate={"bias": {"mean": 0.0, "variance": 4.0}},
    )
    parts = np.eye(2), 0, np.diag([1.0, 0.0]), [[1, 0], [1, 1]], 0.04 * np.eye(2)
    expected, _ = plain_kalman(PAIRS, [0, 0], np.diag([1.0, 4.0]), lambda k: parts)
    for found in estimates.values():
        columns = ["mean_0", "mean_bias", "std_0", "std_bias"]
        np.testing.assert_allclose(found[columns], expected, atol=1e-7)


def test_the_truth_has_the_parameters_value_and_the_filters_their_own():
    def scores(**tables):
        experiment = filterbench.experiment(
            model=FUNCTION | {"parameters": {"bias": 3.0}},
            observations={"function": two_sensors, "variance": 1e-6},
            run={"cycles": 20, "replicates": 2},
            entries={"ekf": "ekf"},
            **tables,
        )
        return filterbench.run(experiment).scores

    assert scores()["rmse"].max() < 0.01
    misled = scores(forecast_model={"parameters": {"bias": 1.0}})
    np.testing.assert_allclose(misled["rmse"], 1.0, atol=0.01)  # half of the unknown bias
    learned = scores(estimate={"bias": {"mean": 0.0, "variance": 4.0}})
    np.testing.assert_allclose(learned["estimate_bias"], 3.0, atol=0.01)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"estimate": {"bias": START}}, "has a prior and no value; give it one in observations"),
        ({"model": FUNCTION | {"step": lambda x: x}}, "move it to observations.parameters"),
        (
            {"observations": {"variance": 1.0, "parameters": {"bias": 1.0}}},
            "is no argument of observations.function",
        ),
        ({"model": LINEAR | {"names": ["a", "b"]}}, "model.names: give 1 different"),
    ],
)
def test_a_parameter_that_nothing_takes_is_refused(filtered, tables, message):
    usual = {"model": LINEAR, "observations": {"function": two_sensors, "variance": 1.0}}
    with pytest.raises(InputError, match=message):
        filtered(PAIRS, ["ekf"], **usual | tables)
