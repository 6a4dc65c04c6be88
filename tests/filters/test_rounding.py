"""Where rounding is coarse, a filter gives the exact filter's answer or says that it cannot."""

import numpy as np
import pytest

import filterbench
from filterbench.models import FunctionModel
from filterbench.models.angles import NO_ANGLES
from filterbench.models.derivatives.rounding_steps import resolution_of
from filterbench.models.derivatives.rounding_warnings import RoundingWarning

F, PUSH = np.array([[1, 0.05], [0, 0.99]]), np.array([1e-3, 1e-3])


def rounded(x, kind=np.float32):
    return x.astype(kind).astype(float)


STEPS = {
    "input": lambda x, kind: rounded(x, kind) @ F.T + PUSH,
    "output": lambda x, kind: rounded(x @ F.T, kind) + PUSH,
    "middle": lambda x, kind: x + rounded(x, kind) @ (F - np.eye(2)).T + PUSH,
    "scaled": lambda x, kind: 7 * rounded(x @ F.T / 7, kind) + PUSH,
}
LINEAR = {"kind": "linear", "transition": F, "drift": PUSH}


def scores(model, origin, entries, **observations):
    """Each entry's row. The truth comes from the exact model, and the filters are told `model`."""
    told = {} if model is None else {"forecast_model": model}
    experiment = filterbench.experiment(
        model=LINEAR | {"noise": 1e-4},
        observations=(observations or {"indices": [0]}) | {"variance": 0.01},
        initial={"mean": [origin, 1.0], "variance": 4.0},
        run={"cycles": 20, "burn_in": 0, "replicates": 1},
        entries=entries,
        **told,
    )
    return filterbench.run(experiment, jobs=1).scores.set_index("entry")


def single(where):
    step = {"step": lambda x: STEPS[where](x, np.float32), "vectorised": True}
    return {"kind": "python", "size": 2} | step


def assert_exact(found, origin):
    exact = scores(None, origin, {"kf": "kf"}).loc["kf"]
    for metric in ("rmse", "spread"):
        np.testing.assert_allclose(found[metric], exact[metric], rtol=2e-3)


@pytest.mark.parametrize("where", STEPS)
@pytest.mark.parametrize(
    ("kind", "origin"),
    [(np.float32, 0), (np.float32, 1e2), (np.float32, 1e6), (np.float16, 1), (np.float16, 1e2)],
)
def test_a_tangent_sees_through_hidden_rounding(where, kind, origin):
    model = FunctionModel(2, step=lambda x: STEPS[where](x, kind), vectorised=True)
    states = np.random.default_rng(0).normal(size=(4, 2)) + np.array([origin, 0])
    found = model.tangent(states, np.eye(2), 1)[1]
    np.testing.assert_allclose(found, np.tile(F.T, (4, 1, 1)), atol=np.finfo(kind).eps + 1e-4)


def test_a_curved_tendency_in_single_precision():
    def swing(x):
        return np.array([x[1], -np.sin(x[0])])

    coarse = FunctionModel(2, tendency=lambda x: swing(x.astype(np.float32)), dt=0.1)
    fine = FunctionModel(2, tendency=swing, dt=0.1)
    # The stages of Runge-Kutta give stairs of several heights, as at the last of these states.
    for state in np.array([[300.0, 1.0], [50.92065395, 0.52604151]]):
        scaled = (model.at_scales(np.full(2, 0.316)) for model in (coarse, fine))
        found, exact = (model.tangent(state, np.eye(2), 1)[1] for model in scaled)
        np.testing.assert_allclose(found, exact, atol=1e-3)


@pytest.mark.parametrize(
    "function",
    [np.abs, np.sign, np.sin, np.exp, lambda x: x % 6.28, lambda x: np.abs(np.sin(300 * x))],
)
def test_kinks_jumps_and_saws_are_no_rounding(function):
    for state in np.random.default_rng(0).normal(size=(5, 2)) * [[0], [1e-3], [1], [1e3], [1e7]]:
        assert resolution_of(function, state, 1.0, NO_ANGLES) is None


def test_outside_a_run_a_spoilt_tangent_is_a_python_warning():
    model = FunctionModel(1, step=lambda x: x + np.sin(rounded(x) - 1e6))
    with pytest.warns(RoundingWarning, match="double precision"):
        model.tangent(np.array([1e6 + 1]), np.eye(1), 1)


@pytest.mark.parametrize("where", ["input", "middle"])
def test_kalman_filters_are_exact_on_a_single_precision_model(where):
    found = scores(single(where), 100.0, {name: name for name in ("ekf", "rts", "ukf")})
    assert_exact(found, 100.0)
    assert not found["note"].any()


def test_a_model_too_coarse_for_the_spread_is_named_for_every_filter():
    found = scores(single("output"), 1e6, {name: name for name in ("ekf", "ukf", "enkf")})
    assert found["note"].str.contains("the model rounds variable 0").all()


@pytest.mark.parametrize(("origin", "is_harmless"), [(100.0, True), (4e6, False)])
def test_an_observation_function_in_single_precision(origin, is_harmless):
    found = scores(None, origin, {"ekf": "ekf"}, function=lambda x: rounded(x[:1] - 0.1) + 0.1)
    assert ("observation function rounds" in found["note"].item()) != is_harmless
    if is_harmless:
        assert_exact(found, origin)


@pytest.mark.parametrize("origin", [6.1e6, 1e10])
def test_a_small_alpha_far_from_the_origin(origin):
    entries = {f"a{power}": {"filter": "ukf", "alpha": 10.0**-power} for power in (2, 4, 8)}
    found = scores(None, origin, entries)
    assert_exact(found, origin)
    assert (found["note"].str.contains("rounding would swamp") == (origin > 1e9)).all()


def test_a_small_alpha_on_a_single_precision_model():
    found = scores(single("input"), 100.0, {"ukf": {"filter": "ukf", "alpha": 1e-3}})
    assert_exact(found, 100.0)
    assert "raise alpha" in found["note"].item()


def test_a_law_without_a_covariance_needs_no_resolution():
    counts = {"function": lambda x: np.exp(rounded(x[:1]) / 9), "law": {"kind": "poisson"}}
    experiment = filterbench.experiment(
        model=LINEAR | {"noise": 1e-4},
        observations=counts,
        initial={"mean": 1.0, "variance": 1.0},
        run={"cycles": 3, "burn_in": 0, "replicates": 1},
        entries={"pf": "pf"},
    )
    assert filterbench.run(experiment).scores["status"].item() == "ok"


def test_a_smooth_model_is_examined_once_for_all_its_instants():
    calls = []
    model = FunctionModel(1, step=lambda x, t: calls.append(t) or np.sin(x + t))
    for cycle in range(50):
        model.at_instant(model.instant.after(cycle)).tangent(np.ones(1), np.eye(1), 1)
    assert len(calls) < 1000
