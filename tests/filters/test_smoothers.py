"""The smoothers against statsmodels, against closed forms, and against each other."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import filterbench
from filterbench import InputError
from filterbench.filters import BUILT_IN
from filterbench.running import prepare

NILE = Path(__file__).parents[2] / "examples/nile"
LORENZ = {
    "model": {"kind": "lorenz96", "size": 10},
    "observations": {"every": 2, "stride": 2, "variance": 1.0},
    "initial": {"mean": np.linspace(-3, 6, 10).tolist(), "variance": 0.5},
}


def smoothed(table, size=1):
    return table[[f"smoothed_{kind}_{i}" for kind in ("mean", "std") for i in range(size)]]


def scores(entries, **tables):
    found = filterbench.run(filterbench.experiment(**tables, entries=entries)).scores
    return found.set_index("entry")


@pytest.mark.parametrize("gaps", [[], [0, 1, *range(20, 40), 99]])
def test_the_nile_equals_statsmodels(filtered, gaps):
    volume = pd.read_csv(NILE / "nile.csv")["volume"].to_numpy(dtype=float, copy=True)
    volume[gaps] = np.nan

    def expected(values):
        model = UnobservedComponents(values, "local level")
        model.ssm.initialize_known(np.array([1000.0]), np.array([[1e6 + 1469.1]]))
        found = model.smooth([15099, 1469.1])
        return np.column_stack([found.smoothed_state[0], np.sqrt(found.smoothed_state_cov[0, 0])])

    estimates, _ = filtered(
        volume,
        {"whole": "rts", "three": {"filter": "rts", "lag": 3}},
        model={"kind": "linear", "transition": [[1.0]], "noise": 1469.1},
        observations={"variance": 15099.0},
        initial={"mean": 1000.0, "variance": 1e6},
    )
    np.testing.assert_allclose(smoothed(estimates["whole"]), expected(volume), rtol=1e-9)
    for row in (0, 18, 38, 50, 97):
        found = smoothed(estimates["three"]).iloc[row]
        np.testing.assert_allclose(found, expected(volume[: row + 4])[row], rtol=1e-9)


def test_the_steady_variances_and_the_errors_that_they_promise(filtered):
    tables = {"model": {"kind": "linear", "transition": [[0.9]], "noise": 1.0}}
    tables["observations"] = {"variance": 1.0}
    entries = {"whole": "rts", "one": {"filter": "rts", "lag": 1}}
    forecast = (0.81 + np.sqrt(0.81**2 + 4)) / 2
    analysis = forecast / (1 + forecast)
    gain = 0.9 * analysis / forecast
    variances = {"one": analysis + gain**2 * (analysis - forecast)}
    variances["whole"] = (analysis - gain**2 * forecast) / (1 - gain**2)
    estimates, _ = filtered(np.zeros(60), entries, **tables)
    errors = scores(entries, **tables, run={"cycles": 400, "burn_in": 10, "replicates": 128})
    for name, variance in variances.items():
        assert estimates[name]["smoothed_std_0"].iloc[30] ** 2 == pytest.approx(variance, rel=1e-10)
        mean_absolute = np.sqrt(2 * variance / np.pi)
        assert errors["smoothed_rmse"][name].mean() == pytest.approx(mean_absolute, rel=0.015)


@pytest.mark.parametrize("name", ["rts", "enks"])
def test_lag_0_is_the_filter(name):
    entries = {"e": {"filter": name, "lag": 0, "inflation": 1.1}, "plain": "etkf"}
    found = scores(entries, **LORENZ, run={"cycles": 20, "burn_in": 5, "replicates": 2})
    np.testing.assert_allclose(found["smoothed_rmse"]["e"], found["rmse"]["e"], rtol=1e-12)
    assert found["smoothed_rmse"]["plain"].isna().all()


@pytest.mark.parametrize(
    ("smoother", "plain", "parameters"),
    [
        ({"filter": "rts", "lag": 3}, "ekf", {"inflation": 1.1, "prior_inflation": 1.2}),
        ({"filter": "enks"}, "etkf", {"inflation": 1.1, "rotate": True}),
        ({"filter": "enks"}, "letkf", {"halfwidth": 2.0, "patch": 2, "members": 6}),
        ({"filter": "ienks", "lag": 1}, "ienkf", {"inflation": 1.1, "rotate": True}),
        ({"filter": "ienks", "lag": 1, "assimilation": "multiple"}, "ienkf", {}),
    ],
)
def test_each_filters_as_the_filter_that_it_extends(smoother, plain, parameters):
    run = {"cycles": 20, "burn_in": 4, "replicates": 3}
    first, second = (
        scores({"e": entry | parameters}, **LORENZ, run=run)
        for entry in (smoother, {"filter": plain})
    )
    np.testing.assert_allclose(first[["rmse", "spread"]], second[["rmse", "spread"]], rtol=1e-7)
    assert first["smoothed_rmse"].mean() < first["rmse"].mean()


def exactly_started(name):
    class Exact(BUILT_IN[name]):
        """Its first members have exactly the initial law."""

        def __post_init__(self):
            corners = np.sqrt(1.5) * np.vstack([np.eye(2), -np.eye(2)])
            mean = self.problem.initial_mean
            self.problem.sample_initial = lambda *_: mean[:, None] + corners
            super().__post_init__()

    return Exact


@pytest.mark.parametrize("lag", [3, 12])
def test_all_agree_on_a_linear_problem_that_changes_and_has_gaps(filtered, lag):
    values = np.random.default_rng(0).normal(size=(10, 2))
    values[[3, 4, 7]], values[1, 0] = np.nan, np.nan
    ensemble = {"lag": lag, "members": 4, "rotate": True}
    entries = {
        "rts": {"filter": "rts", "lag": lag},
        "enks": {"filter": exactly_started("enks")} | ensemble,
        "single": {"filter": exactly_started("ienks")} | ensemble,
        "multiple": {"filter": exactly_started("ienks"), "assimilation": "multiple"} | ensemble,
        "grid": {"filter": "grid-smoother", "lag": lag, "points": 301},
    }
    if lag > len(values):  # its B is right until the window moves
        entries["4dvar"] = {"filter": "4dvar", "lag": lag}
    estimates, _ = filtered(
        values,
        entries,
        model={"kind": "linear", "transition": lambda t: [[0.9, np.sin(t)], [-0.3, 1.0]]},
        observations={"variance": lambda t: [t, 2.0]},
        initial={"mean": [1.0, -1.0], "variance": 1.0},
    )
    for name in entries:
        found, expected = (estimates[each].iloc[:, 2:] for each in (name, "rts"))
        np.testing.assert_allclose(found, expected, atol=1e-7, err_msg=name)


def test_rts_is_safe_without_model_noise_on_a_chaotic_model():
    found = scores(
        {"rts": {"filter": "rts", "prior_inflation": 1.0}},
        model={"kind": "lorenz63"},
        observations={"every": 5, "variance": 0.01},
        initial={"variance": 0.01},
        run={"cycles": 400, "replicates": 4},
    )
    assert (found["smoothed_rmse"] < found["rmse"]).all()


def test_rts_keeps_its_digits_under_a_diffuse_prior(filtered):
    y, times = np.array([np.nan, 3.0, 4.5, 4.0, 7.0, 8.5]), np.arange(6)
    estimates, _ = filtered(
        y,
        {"whole": "rts", "long": {"filter": "rts", "lag": 9}},
        model={"kind": "linear", "transition": [[1.0, 1.0], [0.0, 1.0]]},
        observations={"indices": [0], "variance": 1.0},
        initial={"variance": 1e14},
    )
    line, covariance = np.polyfit(times[1:], y[1:], 1, cov="unscaled")
    rows = np.vander(times, 2)
    expected = np.column_stack([rows @ line, np.sqrt(np.diag(rows @ covariance @ rows.T))])
    for found in estimates.values():
        np.testing.assert_allclose(smoothed(found), expected, rtol=1e-6)


def test_the_grid_smoother_on_the_growth_model(filtered):
    ys, grid = [3, 8, 0.5, 12, 1], np.linspace(-45, 45, 1201)
    estimates, _ = filtered(
        ys,
        ["grid-smoother"],
        model={"kind": "growth", "noise": 10.0},
        observations={"operator": "square", "variance": 1.0},
        initial={"variance": 2.0},
    )
    moved = grid / 2 + 25 * grid / (1 + grid**2)
    steps = [
        stats.norm.pdf(grid, moved[:, None] + 8 * np.cos(1.2 * k), 10**0.5)
        * stats.norm.pdf(y, grid**2 / 20)
        for k, y in enumerate(ys, 1)
    ]
    for k in range(1, 6):
        forward = np.linalg.multi_dot([stats.norm.pdf(grid, 0, 2**0.5), *steps[:k]])
        backward = np.linalg.multi_dot([*steps[k:], np.ones(len(grid))]) if k < 5 else 1
        expected = np.average(grid, weights=forward * backward)
        assert estimates["grid-smoother"]["smoothed_mean_0"].iloc[k - 1] == pytest.approx(expected)


def test_the_whole_interval_counts_towards_memory_and_a_lag_does_not():
    tables = LORENZ | {"model": {"kind": "lorenz96", "size": 400}, "initial": {"variance": 1.0}}
    tables["run"] = {"cycles": 10**7}
    with pytest.raises(InputError, match="shorter `lag`"):
        prepare([filterbench.experiment(**tables, entries={"e": "rts"})])
    assert prepare([filterbench.experiment(**tables, entries={"e": {"filter": "rts", "lag": 5}})])


def test_tune_and_compare_take_the_smoothed_error(tables):
    experiment = filterbench.experiment(**tables, entries={"e": {"filter": "rts", "lag": 3}})
    tuned = filterbench.tune(experiment, "e", {"lag": [0, 3]}, metric="smoothed_rmse")
    assert tuned.best == {"lag": 3}
    base, new = (
        filterbench.run(experiment, replicates=32, overrides={"entries.e.lag": lag})
        for lag in (3, 0)
    )
    assert filterbench.compare(base, new).ok
    assert not filterbench.compare(base, new, metric="smoothed_rmse").ok
