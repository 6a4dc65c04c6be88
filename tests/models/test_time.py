"""Models and sensors that depend on the time, on inputs, or on a generator."""

import numpy as np
import pytest
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm

import filterbench
from filterbench import InputError
from filterbench.models import CoordinatedTurn, FunctionModel, Growth, Model, TwoScaleLorenz96
from filterbench.models.dynamics.continuous import exact_noise
from filterbench.models.dynamics.growth import Square
from filterbench.models.dynamics.turn import RangeBearing

Y = np.random.default_rng(0).normal(size=6)
COLUMNS = ["mean_0", "mean_1", "std_0", "std_1"]
START = {"mean": [1.0, -1.0], "variance": 2.0}


def run(entries, **tables):
    tables = {"observations": {"variance": 1.0}, "run": {"cycles": 20, "replicates": 4}} | tables
    experiment = filterbench.experiment(**tables, entries={name: name for name in entries})
    return filterbench.run(experiment).scores.set_index("entry")


def test_every_matrix_may_change(filtered, plain_kalman):
    def F(t):
        return [[0.9, np.sin(t)], [0.0, 0.8]]

    def Q(cycle):
        return np.diag([0.5, 0.2 * cycle])

    def H(t, u):
        return [[1.0, t * u[0]]]

    inputs = np.linspace(-1, 1, 1000)[:, None]
    model = {"kind": "linear", "transition": F, "noise": Q, "control": [[0.0], [2.0]], "dt": 0.5}
    entries = {name: name for name in ("kf", "ekf", "ukf", "ekf-aus", "seik", "grid")}
    sampled = {name: {"filter": name, "members": 20_000} for name in ("enkf", "pf", "sir")}
    sampled["second-order"] = {"filter": "second-order", "members": 20_000}
    estimates, scores = filtered(
        Y,
        entries | sampled,
        model=model | {"inputs": inputs},
        observations={"matrix": H, "variance": lambda t: 1 + t},
        initial=START,
    )

    def parts(k):
        u = inputs[k - 1]
        return F((k - 1) / 2), np.array([0, 2 * u[0]]), Q(k), H(k / 2, u), 1 + k / 2

    expected, likelihood = plain_kalman(Y, START["mean"], 2 * np.eye(2), parts)
    for name in entries | sampled:
        tolerance = 0.15 if name in sampled else 1e-7
        np.testing.assert_allclose(estimates[name][COLUMNS], expected, atol=tolerance, err_msg=name)
        assert scores["log_likelihood"][name] == pytest.approx(likelihood, abs=tolerance)


def test_continuous_time_is_the_textbooks_constant_velocity(filtered, plain_kalman):
    model = {"kind": "linear", "rate": [[0, 1], [0, 0]], "noise_rate": [0, 0.5], "dt": 0.1}
    model |= {"control": [[0], [1]], "input": 3.0}
    observations = {"every": 7, "indices": [0], "variance": 1.0}
    estimates, _ = filtered(Y, ["kf"], model=model, observations=observations, initial=START)
    t = 0.7
    Q = 0.5 * np.array([[t**3 / 3, t**2 / 2], [t**2 / 2, t]])
    parts = [[1, t], [0, 1]], 3 * np.array([t**2 / 2, t]), Q, [1, 0], 1.0
    expected, _ = plain_kalman(Y, START["mean"], 2 * np.eye(2), lambda _: parts)
    np.testing.assert_allclose(estimates["kf"][COLUMNS], expected, rtol=1e-10)


def test_the_noise_of_a_stiff_model_is_its_integral():
    A, W = np.array([[-900.0, 40.0], [3.0, -0.5]]), np.array([[2.0, 0.5], [0.5, 1.0]])
    expected, _ = quad_vec(lambda s: expm(A * s) @ W @ expm(A * s).T, 0, 3, points=[0.002, 0.02])
    np.testing.assert_allclose(exact_noise(A, W, 3.0), expected, rtol=1e-8)


@pytest.mark.parametrize(
    "tendency", [lambda x, t: np.cos(t) + 0 * x, lambda t, x: np.cos(t), lambda u, t: np.cos(t)]
)
def test_a_tendency_gets_the_time_of_each_stage(filtered, tendency):
    model = {"kind": "python", "size": 1, "tendency": tendency, "dt": 0.05}
    observations = {"every": 10, "variance": 1.0}
    estimates, _ = filtered(Y, ["free-run"], model=model, observations=observations)
    np.testing.assert_allclose(
        estimates["free-run"]["mean_0"], np.sin(np.arange(1, 7) / 2), atol=1e-8
    )


def test_the_truth_keeps_the_filters_time_through_a_spin_up():
    model = {"kind": "python", "size": 1, "step": lambda x, t, dt, u: t + dt + u, "dt": 0.5}
    tables = {"model": model | {"inputs": lambda cycle: cycle**2}, "initial": {"spin_up": 3}}
    assert run(["free-run"], **tables)["rmse"].max() == 0


def test_an_argument_with_a_default_keeps_it():
    model = FunctionModel(1, lambda x, dt=0.25, t=7.0: x + dt + t)
    assert model.advance(np.zeros(1), 2) == 14.5
    assert "`t`" in run(["ekf"], model=model)["note"].iloc[0]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"step": lambda x, u: x}, "give model.inputs"),
        ({"step": lambda x, tme: x}, "'tme', which is unknown.*time"),
        ({"step": lambda x: x, "inputs": [1.0]}, "nothing reads them"),
        ({"step": lambda x, u: x + u, "inputs": [[1.0]] * 5}, "cycles 1 to 5, and cycle 20"),
        ({"step": lambda x: x, "noise": lambda t: -1.0}, r"model\.noise: in cycle 1.*negative"),
        ({"step": lambda x: x, "noise": lambda t: np.random.default_rng().random()}, "different"),
        ({"step": lambda x: x, "noise": 1.0, "noise_rate": 1.0}, "exclude each other"),
        ({"tendency": lambda x, rng: x}, "only a model's `step`"),
        ({"step": lambda x, rng: x + np.random.default_rng().normal()}, "different results"),
        ({"step": lambda x, rng: x + rng.normal(), "vectorised": True}, "the same draw"),
    ],
)
def test_what_cannot_work_is_refused(model, words):
    with pytest.raises(InputError, match=words):
        run(["enkf"], model={"kind": "python", "size": 1} | model)


def test_a_value_that_goes_wrong_late_fails_with_its_key_and_cycle():
    model = {"kind": "linear", "transition": [[1.0]], "noise": lambda cycle: 9.5 - cycle}
    assert "model.noise: in cycle 10" in run(["kf"], model=model)["note"].iloc[0]


@pytest.mark.parametrize("vectorised", [False, True])
def test_a_random_step_is_sampled_by_ensembles_and_declined_by_the_others(vectorised):
    def step(x, rng):
        return 0.9 * x + rng.normal(size=x.shape)

    model = {"kind": "python", "size": 1, "step": step, "vectorised": vectorised}
    declining = ["ekf", "ukf", "sir", "seik", "second-order", "ienkf", "grid", "3dvar", "pef"]
    found = run(["pf", "etkf", *declining], model=model)
    assert found["spread"]["pf"].mean() == pytest.approx(np.sqrt(0.597), rel=0.1)
    assert found["spread"]["etkf"].mean() == pytest.approx(np.sqrt(0.597), rel=0.1)
    assert set(found["status"][declining]) == {"skipped"}
    alone = run(["pf"], model=model, run={"cycles": 20, "replicates": 2})
    np.testing.assert_array_equal(alone["rmse"], found["rmse"]["pf"][:2])


def test_the_two_scale_model_follows_its_equations():
    def tendency(_, x):
        U, V = x[:8], x[8:]
        slow = np.roll(U, 1) * (np.roll(U, -1) - np.roll(U, 2)) - U + 20 - V.reshape(8, 32).sum(1)
        fast = 100 * np.roll(V, -1) * (np.roll(V, 1) - np.roll(V, -2)) - 10 * V + U.repeat(32)
        return np.append(slow, fast)

    start = np.random.default_rng(0).normal(size=264) * np.repeat([5, 0.2], [8, 256])
    expected = solve_ivp(tendency, (0, 0.02), start, rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(TwoScaleLorenz96(dt=2e-4).advance(start, 100), expected, atol=1e-7)


@pytest.mark.parametrize("rate", [0.0, 1e-7, 1e-3, -0.4])
def test_the_turn_follows_its_equations(rate):
    start = np.array([100.0, 30.0, -50.0, 10.0, rate])
    expected = solve_ivp(
        lambda _, s: [s[1], -s[4] * s[3], s[3], s[4] * s[1], 0], (0, 2), start, rtol=1e-11
    ).y[:, -1]
    np.testing.assert_allclose(CoordinatedTurn().advance(start, 2), expected, atol=1e-5)
    for model, state in ((CoordinatedTurn(), start), (Growth(), start[4:] + 0.3)):
        units = np.eye(model.size)
        found, differenced = model.tangent(state, units, 2), Model.tangent(model, state, units, 2)
        np.testing.assert_allclose(found[1], differenced[1], rtol=1e-5, atol=1e-6)
    for operator in (RangeBearing(CoordinatedTurn()), Square()):
        differenced = operator.differences(operator, start, np.eye(5))
        np.testing.assert_allclose(operator.tangent(start, np.eye(5)), differenced, atol=1e-6)
