import tomllib

import numpy as np
import pytest

import filterbench
from filterbench import Guest, InputError

SCALAR = {
    "model.transition": [[1.0]],
    "model.noise": 0.5,
    "run.cycles": 500,
}  # the Kalman gain is 0.5


class FixedGain:
    def __init__(self, problem, rng, gain=0.1):
        self.mean, self.gain = problem.initial_mean, gain

    def predict(self):
        pass

    def update(self, observation):
        self.mean = self.mean + self.gain * (observation - self.mean)


def test_the_search_finds_the_kalman_gain_and_shows_divergence(small_experiment):
    grid = {"gain": [0.2, 0.5, 0.9, 50.0]}
    found = filterbench.tune(small_experiment(), FixedGain, grid, overrides=SCALAR)
    assert (found.best, found.warnings) == ({"gain": 0.5}, [])
    assert found.table["diverged"].tolist() == [0, 0, 0, 1]


def test_a_best_point_on_the_edge_is_flagged(small_experiment):
    found = filterbench.tune(small_experiment(), FixedGain, {"gain": [0.05, 0.1]}, overrides=SCALAR)
    assert "upper edge" in found.warnings[0]


def test_tuning_never_sees_a_scored_truth(small_experiment):
    path = small_experiment()
    tuned = filterbench.tune(path, Guest("ekf"), {"inflation": [1.0]}).results.scores["rmse"]
    scored = filterbench.run(path, replicates=200).scores["rmse"]  # the same filter, in effect
    assert np.abs(np.subtract.outer(tuned.to_numpy(), scored.to_numpy())).min() > 1e-9


def test_the_printed_entry_can_be_pasted(small_experiment, command_here):
    path = small_experiment('[entries."etkf 1.5"]\nfilter = "etkf"\nmembers = 12\nrotate = true')
    done = command_here("tune", path, "etkf 1.5", "--grid", "prior_inflation=0.1,1,9", "--jobs", 1)
    assert done.returncode == 0, done.stderr
    pasted = done.stdout[done.stdout.index("[entries.") :]
    entry = tomllib.loads(pasted)["entries"]["etkf 1.5"]
    assert (entry["prior_inflation"], entry["members"], entry["rotate"]) == (1, 12, True)
    assert filterbench.tune(small_experiment(pasted), "etkf 1.5").best == {"prior_inflation": 1}


@pytest.mark.parametrize(
    ("entry", "grid", "message"),
    [
        ("kg", {"a": [1]}, "no entry"),
        ("kf", None, "--grid"),
        ("kf", {"gian": [1]}, "unknown parameter"),
    ],
)
def test_bad_requests_are_refused(small_experiment, entry, grid, message):
    with pytest.raises(InputError, match=message):
        filterbench.tune(small_experiment(), entry, grid)
