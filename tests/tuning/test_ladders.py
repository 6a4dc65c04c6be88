import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filterbench
from filterbench.execution.preflight import preflight
from filterbench.execution.session import Options, Session
from filterbench.league.ladders import HALFWIDTH, INFLATION
from filterbench.spec.schema.experiment import Entry
from filterbench.tuning.ladders import MAX_TRIALS, LadderRunner, LadderSearch, error_trial, ladder
from filterbench.twin.outcome import Outcome


def searched(ladders, errors, status="ok", **options):
    search = LadderSearch(Entry(filter="etkf"), ladders, **options)
    while pending := search.next_rungs():
        assert not search.trials.keys() & pending
        for rungs in pending:
            rows = [{"rmse": each, "status": status, "note": "why"} for each in errors(rungs)]
            search.trials[rungs] = error_trial(search.point_at(rungs), [Outcome(rows)])
    return search


def best_rungs(search):
    return next(rungs for rungs, trial in search.trials.items() if trial is search.best)


@given(st.integers(0, len(INFLATION) - 1))
def test_it_finds_the_bottom_of_any_valley_on_one_ladder(bottom):
    search = searched([INFLATION], lambda point: [abs(point[0] - bottom)])
    assert best_rungs(search) == (bottom,)
    assert search.keys_on_an_edge == ["inflation"] * (bottom in (0, len(INFLATION) - 1))


@given(st.integers(0, len(INFLATION) - 1), st.integers(0, len(HALFWIDTH) - 1))
def test_on_two_ladders_it_ends_near_the_bottom_within_its_trials(x, y):
    search = searched([INFLATION, HALFWIDTH], lambda point: [np.hypot(point[0] - x, point[1] - y)])
    assert len(search.trials) <= MAX_TRIALS
    assert np.abs(np.subtract(best_rungs(search), (x, y))).max() <= 1


def test_a_point_that_sometimes_loses_track_is_not_chosen():
    errors = {(0,): [0.1, 0.1, np.inf], (1,): [0.1, 0.1, 3.0], (2,): [0.2, 0.2, 0.2]}
    assert searched([ladder("a", 1, 2, 3)], errors.get).best.point == {"a": 3}


def test_it_gives_up_on_a_filter_that_declines_and_tries_all_of_a_users_grid():
    assert len(searched([INFLATION], lambda _: [np.inf], "skipped").trials) == 5
    whole = searched([INFLATION, HALFWIDTH], lambda point: [sum(point)], exhaustive=True)
    assert len(whole.trials) == len(INFLATION) * len(HALFWIDTH)


def test_it_runs_on_the_truths_of_tune_and_finds_that_the_kalman_filter_needs_no_inflation(tables):
    tables["run"] = {"cycles": 200, "replicates": 32}
    experiment = filterbench.experiment(**tables, entries={"ekf": "ekf"})
    search = LadderSearch(Entry(filter="ekf"), [ladder("inflation", 0.3, 1.0, 3.0)])
    with Session([preflight(experiment)], Options(jobs=1)) as session:
        LadderRunner(session, [experiment]).search({(experiment.name, "", "ekf"): search})
    assert search.best.point == {"inflation": 1.0}
    tuned = filterbench.tune(experiment, "ekf", {"inflation": [1.0]}, replicates=8).results
    assert search.best.mean_loss == pytest.approx(tuned.scores["rmse"].mean())
    assert not {*tuned.scores["rmse"]} & {*filterbench.run(experiment).scores["rmse"]}


@given(st.lists(st.integers(1, 5), min_size=4, max_size=4))
def test_ladders_that_wait_are_searched_too(bottom):
    ladders = [ladder(name, *range(7)) for name in "abcd"]
    search = searched(ladders, lambda at: [np.abs(np.subtract(at, bottom)).sum()], starts=[3, 3])
    assert len(search.trials) <= MAX_TRIALS
    assert list(best_rungs(search)) == bottom
