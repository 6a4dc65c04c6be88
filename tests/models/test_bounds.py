from itertools import islice

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import filterbench
from filterbench.models import Model, posterior_bounds
from filterbench.spec.building.system import build
from filterbench.spec.schema.experiment import Setting


def system_of(model, observations):
    setup = {"model": model, "observations": observations, "initial": {"variance": 1.0}}
    return build(Setting.model_validate(setup))[1].system


def test_on_a_linear_model_the_bound_solves_the_riccati_equation():
    F, Q = np.array([[1, 0.1], [0, 1]]), np.array([[1e-6, 2e-5], [2e-5, 4e-4]])  # Q has rank one
    model = {"kind": "linear", "transition": F.tolist(), "noise": Q.tolist()}
    system = system_of(model, {"indices": [0], "variance": 100.0})
    bound = next(
        islice(posterior_bounds(system, np.zeros((1, 2)), np.random.default_rng(0)), 2500, None)
    )
    forecast = solve_discrete_are(F.T, np.array([[1.0], [0.0]]), Q, [[100.0]])
    analysis = np.linalg.inv(np.linalg.inv(forecast) + np.diag([0.01, 0]))
    np.testing.assert_allclose(bound, analysis, rtol=1e-8)


def test_the_bound_is_tichavskys_recursion_with_the_jacobian_of_the_whole_cycle():
    model = {"kind": "lorenz63", "scheme": "euler", "dt": 0.005, "noise": [1.0, 2.0, 3.0]}
    system = system_of(model, {"every": 100, "variance": 25.0})
    states = np.random.default_rng(0).normal([1.5, -1.5, 25], 1, size=(20, 3))
    F = Model.tangent(system.model, states, np.tile(np.eye(3), (20, 1, 1)), 100)[1].mT
    precision = np.diag([1, 1 / 2, 1 / 3])
    d11, d12 = (F.mT @ precision @ F).mean(axis=0), -F.mean(axis=0).T @ precision
    information = precision + np.eye(3) / 25 - d12.T @ np.linalg.solve(np.eye(3) + d11, d12)
    bound = next(posterior_bounds(system, states, np.random.default_rng(1)))
    np.testing.assert_allclose(bound, np.linalg.inv(information), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(("at", "variance"), [("cycle", 2.0), ("step", 1.0 + 0.25)])
def test_noise_at_each_step_is_carried_by_the_later_steps(at, variance):
    model = {"kind": "linear", "transition": [[0.5]], "noise": 2.0, "noise_at": at}
    system = system_of(model, {"every": 2, "variance": 1.0})
    assert system.forecast(np.zeros((50_000, 1)), np.random.default_rng(0)).var() == pytest.approx(
        variance, rel=0.02
    )
    bound = next(posterior_bounds(system, np.zeros((1, 1)), np.random.default_rng(0)))
    assert bound[0, 0] == pytest.approx(1 / (1 / (variance + 0.5**4) + 1))


def test_the_bound_starts_from_the_truths_own_variance(tables):
    bound = {"b": {"kind": "cramer-rao", "trajectories": 1}}
    tables |= {"run": {"cycles": 1}, "initial": {"variance": 100.0, "truth_variance": 0.0}}
    found = filterbench.run(filterbench.experiment(**tables, diagnostics=bound)).diagnostics
    assert found["mse_trace"][0] == pytest.approx(1 / 3 + 1 / 2)
