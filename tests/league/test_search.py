import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filterbench
from filterbench.execution.preflight import preflight
from filterbench.execution.session import Options, Session
from filterbench.league.search import (
    HALFWIDTH,
    INFLATION,
    MAX_TRIALS,
    Arena,
    Search,
    Trial,
    ladder,
)
from filterbench.spec.schema.experiment import Entry


def searched(ladders, errors, trouble="", **options):
    search = Search(Entry(filter="etkf"), ladders, **options)
    while points := search.next_points():
        assert not search.trials.keys() & points
        search.trials |= {point: Trial(errors(point), trouble) for point in points}
    return search


@given(st.integers(0, len(INFLATION) - 1))
def test_it_finds_the_bottom_of_any_valley_on_one_ladder(bottom):
    search = searched([INFLATION], lambda point: [abs(point[0] - bottom)])
    assert search.best == (bottom,)
    assert search.at_an_end == ["inflation"] * (bottom in (0, len(INFLATION) - 1))


@given(st.integers(0, len(INFLATION) - 1), st.integers(0, len(HALFWIDTH) - 1))
def test_on_two_ladders_it_ends_near_the_bottom_within_its_trials(x, y):
    search = searched([INFLATION, HALFWIDTH], lambda point: [np.hypot(point[0] - x, point[1] - y)])
    assert len(search.trials) <= MAX_TRIALS
    assert np.abs(np.subtract(search.best, (x, y))).max() <= 1


def test_a_point_that_sometimes_loses_track_is_not_chosen():
    errors = {(0,): [0.1, 0.1, np.inf], (1,): [0.1, 0.1, 3.0], (2,): [0.2, 0.2, 0.2]}
    assert searched([ladder("a", 1, 2, 3)], errors.get).best == (2,)


def test_it_gives_up_on_a_filter_that_declines_and_tries_all_of_a_users_grid():
    assert len(searched([INFLATION], lambda _: [np.inf], "it declines").trials) == 5
    whole = searched([INFLATION, HALFWIDTH], lambda point: [sum(point)], exhaustive=True)
    assert len(whole.trials) == len(INFLATION) * len(HALFWIDTH)


def test_it_runs_on_the_truths_of_tune_and_finds_that_the_kalman_filter_needs_no_inflation(tables):
    tables["run"] = {"cycles": 200, "replicates": 32}
    experiment = filterbench.experiment(**tables, entries={"ekf": "ekf"})
    search = Search(Entry(filter="ekf"), [ladder("inflation", 0.3, 1.0, 3.0)])
    with Session([preflight(experiment)], Options(jobs=1)) as session:
        Arena(session, [experiment]).search({(experiment.name, "", "ekf"): search})
    assert search.values(search.best) == {"inflation": 1.0}
    tuned = filterbench.tune(experiment, "ekf", {"inflation": [1.0]}, replicates=8).results
    assert search.trials[search.best].errors == pytest.approx(tuned.scores["rmse"].tolist())
    assert not {*search.trials[search.best].errors} & {*filterbench.run(experiment).scores["rmse"]}
