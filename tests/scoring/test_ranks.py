import numpy as np
import pandas as pd
import pytest

import filterbench
from filterbench.scoring.ranking import paired_ratio, ranking, ranks_from


def ranks_of(errors):
    names = {"experiment": "e", "setting": "", "filter": "", "status": "ok", "note": ""}
    scores = pd.concat(
        pd.DataFrame(
            {"rmse": each, "diverged": np.isinf(each), "replicate": range(len(each))}
        ).assign(entry=entry, **names)
        for entry, each in errors.items()
    )
    return ranking(scores).set_index("entry")["rank"].to_dict()


def test_a_leader_that_lost_a_run_does_not_level_those_behind_it():
    steady = np.linspace(1, 1.1, 8)
    errors = {"erratic": np.append(0.4 * steady[:7], 9), "good": 0.6 * steady, "poor": steady}
    assert ranks_of(errors) == {"erratic": 1, "good": 1, "poor": 2}


@pytest.mark.parametrize("seed", range(10))
def test_an_entry_ranks_below_every_one_that_clearly_beats_it(seed):
    rng = np.random.default_rng(seed)
    errors = {
        f"e{i}": rng.lognormal(i / 6, rng.uniform(0.05, 0.6), rng.choice([4, 8, 30]))
        for i in range(10)
    }
    ranks = ranks_of(errors)
    for name, own in errors.items():
        better = [other for other, theirs in errors.items() if paired_ratio(own, theirs).low > 1]
        assert all(ranks[other] < ranks[name] for other in better)
        assert (ranks[name] == 1) == (not better)


def test_rounding_orders_nothing():
    errors = np.linspace(1, 2, 20)
    assert ranks_of({"a": errors, "b": errors * (1 + 1e-13)}) == {"a": 1, "b": 1}


def test_entries_that_beat_each_other_in_a_circle_share_a_rank():
    beats = np.zeros((4, 4), dtype=bool)
    beats[[0, 1, 2, 2], [1, 2, 0, 3]] = True
    assert ranks_from(beats).tolist() == [1, 1, 1, 4]


def test_tuning_seeks_a_spread_ratio_of_one(small_experiment):
    grid = {"inflation": [0.5, 1.0, 2.0]}
    found = filterbench.tune(
        small_experiment(), filterbench.Guest("ekf"), grid, metric="spread_ratio"
    )
    assert (found.best, found.warnings) == ({"inflation": 1.0}, [])


@pytest.mark.parametrize("metric", ["spread", "nees", "covariance_rank"])
def test_tuning_refuses_a_metric_without_a_direction(small_experiment, metric):
    with pytest.raises(filterbench.InputError, match="no better for being lower or higher"):
        filterbench.tune(
            small_experiment(), filterbench.Guest("ekf"), {"inflation": [1, 2]}, metric=metric
        )


@pytest.mark.parametrize(("better", "best"), [(None, 1), ("lower", 1), ("higher", 2)])
def test_tuning_says_when_it_assumes_a_direction(small_experiment, better, best):
    @filterbench.metric(better=better)
    def width(variances):
        return variances.sum()

    found = filterbench.tune(
        small_experiment(),
        filterbench.Guest("ekf"),
        {"inflation": [1, 2]},
        metric="width",
        overrides={"metrics.add": [width]},
    )
    assert found.best == {"inflation": best}
    assert any("which way width is better" in text for text in found.warnings) == (better is None)
