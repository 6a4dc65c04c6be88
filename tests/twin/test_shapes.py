"""One-call classes, analysis functions, functions of a whole record, and fixed sizes."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import filterbench
from filterbench import Guest
from filterbench.models import Linear, System
from filterbench.reports.pages.summary import summary
from filterbench.spec.user_code.loading import load_filter
from filterbench.twin.blocks import Block

EXAMPLES = Path(__file__).parents[2] / "examples"
Kalman = runpy.run_path(str(EXAMPLES / "one_call.py"))["Kalman"]
enkf = runpy.run_path(str(EXAMPLES / "analysis_function.py"))["enkf"]
ekf = runpy.run_path(str(EXAMPLES / "whole_record.py"))["ekf"]
MyFilter = runpy.run_path(str(EXAMPLES / "my_filter.py"))["MyFilter"]
ANALYSIS_SCORES = ["rmse", "spread", "crps", "nees", "lost"]
GAPPY = np.array([[1, 2], [np.nan, 1], [np.nan, np.nan], [0.5, np.nan], [2, 1], [0, -1.0]])
TABLES = {
    "model": {"kind": "linear", "transition": [[0.9, 0.2], [-0.1, 0.8]], "noise": 0.3},
    "observations": {"variance": [1.0, 0.5]},
    "initial": {"mean": [1.0, -1.0], "variance": 2.0},
    "run": {"cycles": 24, "burn_in": 0, "replicates": 2},
}


def scored(entry, **changes):
    experiment = filterbench.experiment(**TABLES | changes, entries={"it": entry})
    return filterbench.run(experiment).scores


def assimilated(entry, values=GAPPY, **changes):
    tables = TABLES | {"data": {"time": []}} | changes
    return filterbench.assimilate(filterbench.experiment(**tables, entries={"it": entry}), values)


def declaring(function, **attributes):
    copy = partial(function)
    vars(copy).update(attributes)
    return copy


@pytest.mark.parametrize("shape", [Kalman, ekf])
@pytest.mark.parametrize(
    "observations",
    [
        TABLES["observations"],
        {"variance": 1.0, "schedule": [{"indices": [1]}, {"indices": [0, 1]}]},
    ],
)
def test_without_a_forecast_it_has_the_kalman_filters_analyses_only(shape, observations):
    metrics = {"add": ["innovation_rms", "stiff_share"], "groups": {"u": [0, 1]}}
    changes = {"observations": observations, "metrics": metrics | {"windows": {"late": [9, 24]}}}
    own, exact = scored(shape, **changes), scored("kf", **changes)
    np.testing.assert_allclose(*(s[ANALYSIS_SCORES].astype(float) for s in (own, exact)), rtol=1e-9)
    of_forecasts = list(exact.filter(regex="forecast|innovation|stiff"))
    assert len(of_forecasts) == 7
    assert own.reindex(columns=of_forecasts).isna().all(axis=None)
    assert set(own["note"]) == {"it shows no forecast, so it has no forecast scores"}


@pytest.mark.parametrize("shape", [Kalman, ekf])
def test_gaps_and_uneven_times_give_the_kalman_filters_estimates_and_no_likelihood(shape):
    changes = {
        "model": {"kind": "linear", "rate": [[0, 1], [-1, -0.2]], "noise_rate": [0.1, 0.4]},
        "data": {"spacing": "actual"},
    }
    table = np.column_stack([[0, 1, 1.5, 4, 4.2, 6], GAPPY])
    own, exact = assimilated(shape, table, **changes), assimilated("kf", table, **changes)
    np.testing.assert_allclose(own.estimates.iloc[:, 2:], exact.estimates.iloc[:, 2:], rtol=1e-9)
    scores = ["rank", "log_likelihood", "forecast_rmse", "innovation_consistency"]
    assert own.scores[scores].isna().all(axis=None)
    assert own.ok
    assert "it shows no forecast" in str(own)


def test_a_diverged_run_has_no_forecast_score_either_and_pays_for_the_whole_record():
    def blows_up(observations, problem):
        means, _ = ekf(observations, problem)
        means[3:] = np.nan
        return means

    scores = scored(blows_up)
    assert set(scores["status"]) == {"diverged"}
    assert scores["forecast_rmse"].isna().all()
    assert set(scores["evaluations"]) == {3}


@pytest.mark.parametrize("parameters", [{}, {"members": 7, "inflation": 1.2}])
def test_an_analysis_function_equals_the_class_with_the_same_random_numbers(parameters):
    names = [*ANALYSIS_SCORES, "forecast_rmse", "evaluations"]
    own, same = (scored({"filter": f} | parameters)[names].astype(float) for f in (enkf, MyFilter))
    np.testing.assert_allclose(own, same, rtol=1e-9)


def test_a_function_with_an_inflation_of_its_own_is_not_inflated_twice():
    def inflating(rng, problem, observation, ensemble, inflation=1.3):
        ensemble[:] = enkf(ensemble, observation, problem, rng)
        return ensemble + (inflation - 1) * (ensemble - ensemble.mean(axis=0))

    same = scored({"filter": MyFilter, "inflation": 1.3})
    np.testing.assert_allclose(scored(inflating)["rmse"], same["rmse"], rtol=1e-9)


def test_a_one_call_class_needs_no_state_before_its_first_step_and_may_smooth():
    class Late:
        lag = 1

        def __init__(self, problem, rng):
            self.kalman, self.past = Kalman(problem, rng), []

        mean = property(lambda self: self.past[-1])

        def step(self, observation):
            self.kalman.step(observation)
            self.past.append(self.kalman.mean)

        def smoothed(self, back):
            return self.past[-1 - back]

    estimates = assimilated(Late).estimates
    np.testing.assert_allclose(estimates["mean_0"], assimilated("kf").estimates["mean_0"])
    np.testing.assert_allclose(estimates["smoothed_mean_0"], estimates["mean_0"])


def test_released_factories_and_classes_stay_what_they_were():
    class WithHelper(MyFilter):
        def step(self, observation):
            raise AssertionError

    def factory(p, r, ensemble=20, observation=None, observations=None):
        return MyFilter(p, r, ensemble)

    for each in (WithHelper, factory, partial(MyFilter, members=20)):
        assert load_filter(each) is each
        assert scored(each)["rmse"].tolist() == scored(MyFilter)["rmse"].tolist()


def noisy(observations, problem, rng):
    """It draws from both generators, a cycle at a time."""
    means = ekf(observations, problem)[0]
    return means + rng.random(means.shape) + np.random.random(means.shape)  # noqa: NPY002


def test_calls_on_the_record_so_far_give_the_rows_and_the_cost_of_one_call():
    system = System.of(Linear(transition=np.eye(2)), 1.0, noise=0.3, initial_variance=2.0)
    law, found = system.initial.centred_on(np.zeros((1, 2))), []
    for record in (None, lambda: GAPPY[None]):
        np.random.seed(0)  # noqa: NPY002
        block = Block(load_filter(noisy), {}, system, law, [1], record=record)
        rows = []
        for values in GAPPY:
            block.begin_cycle(present := ~np.isnan(values))
            block.predict()
            if present.any():
                block.update(values[None, present])
            rows.append(block.mean)
        found.append(rows)
        assert block.evaluations == 3 * len(GAPPY)
    np.testing.assert_array_equal(*found)


def next_value(observations):
    return np.vstack([observations[1:], observations[-1:]])


def centred(observations):
    return observations + 1e-3 * observations.mean(axis=0)


def in_windows_of_four(observations):
    return np.array([observations[i // 4 * 4 :][:4].mean(axis=0) for i in range(len(observations))])


def in_the_covariance(observations):
    return observations, np.tile(observations.var() * np.eye(2), (len(observations), 1, 1))


def from_two_points(observations):
    return np.vstack([observations[:2].mean(axis=0), observations[1:]])


@pytest.mark.parametrize(
    "function", [next_value, centred, in_windows_of_four, in_the_covariance, from_two_points]
)
def test_a_function_that_looks_ahead_fails(function):
    counts = np.random.default_rng(0).poisson(2.0, (24, 2))
    for scores in (scored(function), assimilated(function, counts).scores):
        assert set(scores["status"]) == {"failed"}
        assert f"{function.__name__} looks ahead" in scores["note"][0]


def test_randomness_is_no_look_ahead_but_that_which_cannot_be_repeated_fails():
    assert set(scored(noisy)["status"]) == {"ok"}
    unseeded = scored(lambda observations: np.random.default_rng().normal(observations))
    assert set(unseeded["status"]) == {"failed"}
    assert "ask for `rng`" in unseeded["note"][0]


def test_a_whole_record_is_held_to_the_budget_of_a_cycle():
    within, over = (scored(ekf, run=TABLES["run"] | {"budget": budget}) for budget in (3, 2))
    assert set(within["evaluations"]) == {3}  # the mean and two directions
    assert set(over["note"]) == {"it exceeds the budget of 2 model runs a cycle, with 3"}


def test_only_a_built_in_filter_can_cost_no_model_runs(tmp_path):
    def echo(observations):
        return observations

    experiment = filterbench.experiment(**TABLES, entries={"echo": echo, "climate": "climatology"})
    results = filterbench.run(experiment)
    for table in (results.scores, results.ranking):
        costs = table.groupby("entry")["evaluations"].max()
        assert (np.isnan(costs["echo"]), costs["climate"]) == (True, 0)
    assert "its model runs are unknown" in summary(results)


@pytest.mark.parametrize("shape", [MyFilter, Kalman, enkf, ekf])
def test_fixed_sizes_skip_other_problems_and_partly_missing_cycles(shape):
    def sized(sizes):
        if isinstance(shape, type):
            return type("Sized", (shape,), {"sizes": sizes})
        return declaring(shape, sizes=sizes)

    assert assimilated(sized((2, 2)), GAPPY[[0, 2, 4]]).scores["status"][0] == "ok"
    other, partly = scored(sized((4, 2))), assimilated(sized((2, 2))).scores
    assert {*other["status"], *partly["status"]} == {"skipped"}
    assert "only n = 4 and p = 2" in other["note"][0]
    assert "in cycle 2 some are missing" in partly["note"][0]


def test_filters_in_files_stand_in_and_resume(small_experiment, tmp_path):
    guests = [
        Guest(f"{EXAMPLES}/whole_record.py:ekf", replaces="kf"),
        f"{EXAMPLES}/one_call.py:Kalman",
    ]
    options = {"filters": guests, "replicates": 2, "cycles": 20, "out": tmp_path / "out"}
    first = filterbench.run(small_experiment(), **options).scores
    again = filterbench.run(small_experiment(), resume=True, **options).scores
    np.testing.assert_allclose(*(rows["rmse"] for _, rows in first.groupby("entry")), rtol=1e-9)
    assert again["reused"].all()
    assert again["forecast_rmse"].isna().all()


def test_tune_takes_the_parameters_that_we_supply():
    experiment = filterbench.experiment(**TABLES, entries={"kf": "kf"})
    assert filterbench.tune(experiment, enkf, {"inflation": [1.0, 5.0]}).best == {"inflation": 1.0}


def test_tune_refuses_a_score_that_the_shape_lacks():
    def scaled(observations, factor=1.0):
        return factor * observations

    experiment = filterbench.experiment(**TABLES, entries={"kf": "kf"})
    with pytest.raises(filterbench.InputError, match="no forecast_rmse: it shows no forecast"):
        filterbench.tune(experiment, scaled, {"factor": [0.5, 1.0]}, metric="forecast_rmse")


def test_the_whole_record_example_is_our_ekf_on_a_nonlinear_model():
    changes = {"model": {"kind": "lorenz63", "noise": 0.1}, "initial": {"variance": 2.0}}
    changes["observations"] = {"every": 10, "variance": 2.0}
    np.testing.assert_allclose(*(scored(f, **changes)["rmse"] for f in (ekf, "ekf")), rtol=1e-8)
