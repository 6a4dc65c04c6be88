"""The recent settings, and what they need: the filters' own start, and KalmanNet's step."""

from math import factorial

import numpy as np
import pytest

import filterbench
from filterbench.models import Lorenz63
from filterbench.spec.building.system import build
from filterbench.spec.schema.experiment import Setting
from filterbench.twin.seeds import Seeds
from filterbench.twin.truth import filter_initial_law, initial_means, twin_cycles

FILES = ["mnm-lorenz96", "mnm-lorenz63", "mnm-kuramoto", "ensf", "kalmannet", "kalmannet-rk4"]
STATES = np.random.default_rng(0).normal([0, 0, 25], 8, (4, 3))


@pytest.mark.parametrize("name", FILES)
def test_each_file_runs(name):
    few = {"run.cycles": 3, "run.burn_in": 0, "initial.spin_up": 5}
    only = "*f*"  # every filter but the climatology, which takes long
    found = filterbench.run(f"recent-{name}", replicates=1, overrides=few, only=only, jobs=1).scores
    assert (found["status"] == "ok").all()
    assert np.isfinite(found["rmse"]).all()


def start_of(initial, **tables):
    tables |= {"model": {"kind": "lorenz63"}, "observations": {"indices": [0], "variance": 1.0}}
    setting = Setting.model_validate(
        tables | {"initial": {"spin_up": 9, "variance": 2.0} | initial}
    )
    (system, truth), seeds = build(setting), Seeds(0, range(2))
    centre = initial_means(truth, seeds)
    return filter_initial_law(system, truth, centre), next(twin_cycles(truth, centre, seeds, 1))


def test_the_filters_own_mean_leaves_the_truth_alone():
    (_, usual), (law, cycle) = start_of({}), start_of({"filter_mean": [1.0, 2.0, 3.0]})
    np.testing.assert_array_equal(law.mean, [[1, 2, 3]] * 2)
    np.testing.assert_array_equal(law.covariance.variances, [2, 2, 2])
    np.testing.assert_array_equal(cycle.truth, usual.truth)
    np.testing.assert_array_equal(cycle.observation, usual.observation)


def test_estimated_parameters_follow_the_filters_own_mean():
    law, _ = start_of({"filter_mean": 0.0}, estimate={"rho": {"mean": 20.0, "variance": 1.0}})
    np.testing.assert_array_equal(law.mean, [[0, 0, 0, 20]] * 2)


@pytest.mark.parametrize(
    "initial", [{"filter_mean": [1.0, 2.0]}, {"filter_mean": 0.0, "database": {"states": 5}}]
)
def test_a_filter_mean_that_does_not_fit_is_refused(initial):
    with pytest.raises(ValueError, match="filter_mean"):
        start_of(initial)


def series_step(state, rho=28.0):
    _, y, z = state
    A = 0.02 * np.array([[-10, 10, 0], [rho - z, -1, 0], [y, 0, -8 / 3]])
    return sum(np.linalg.matrix_power(A, j) / factorial(j) for j in range(6)) @ state


def test_the_taylor_step_is_the_series():
    model, rho = Lorenz63(0.02, "taylor"), np.arange(26.0, 30.0)
    expected = [series_step(series_step(state)) for state in STATES]
    np.testing.assert_allclose(model.advance(STATES, 2), expected)
    each = list(map(series_step, STATES, rho))
    np.testing.assert_allclose(model.advance_each(STATES, 1, {"rho": rho}), each)


def test_the_taylor_tangent_is_the_derivative():
    model, directions = Lorenz63(0.02, "taylor"), np.random.default_rng(1).normal(size=(2, 3))
    ahead, behind = (model.advance(STATES[:, None] + h * directions, 3) for h in (1e-5, -1e-5))
    state, moved = model.tangent(STATES, directions, 3)
    np.testing.assert_array_equal(state, model.advance(STATES, 3))
    np.testing.assert_allclose(moved, (ahead - behind) / 2e-5, atol=1e-7)
