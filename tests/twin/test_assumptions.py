"""An entry's own Q and R, and the position error."""

import numpy as np
import pytest

import filterbench
from filterbench import Guest
from filterbench.spec.reading.grids import merge_tables

ASSUMES = {"q_factor": 3.0, "q_added": 0.2, "r_factor": 0.5}
SCORES = ["rmse", "spread", "nees"]


@pytest.mark.parametrize("noise", [np.diag([0.5, 0.2]), np.array([[0.5, 0.2], [0.2, 0.4]])])
def test_assuming_is_being_told(noise, tables):
    tables = merge_tables(tables, {"model": {"noise": noise.tolist()}})
    entries = {"kf": {"filter": "kf", "assumes": ASSUMES}, "other": "kf"}
    assuming = filterbench.experiment(**tables, entries=entries)
    changes = {"forecast_model": {"noise": (3 * noise + 0.2 * np.eye(2)).tolist()}}
    changes["observations"] = {"assumed_variance": 0.5}
    told = filterbench.experiment(**merge_tables(tables, changes), entries={"kf": "kf"})
    found, expected = (filterbench.run(each).scores.set_index("entry") for each in (assuming, told))
    np.testing.assert_allclose(found.loc["kf", SCORES], expected[SCORES], rtol=1e-10)
    assert (found.loc["other", "spread"].to_numpy() != expected["spread"].to_numpy()).all()
    values = np.cos(np.arange(20.0))[:, None]
    found, expected = (filterbench.assimilate(each, values).scores for each in (assuming, told))
    likelihood = found.set_index("entry").loc["kf", "log_likelihood"]
    assert likelihood == pytest.approx(expected["log_likelihood"].item())


def test_it_can_be_overridden_is_inherited_and_is_reported(small_experiment):
    path = small_experiment("assumes = { q_factor = 3 }")
    overrides = {"entries.kf.assumes.r_factor": 2}
    results = filterbench.run(path, overrides=overrides, filters=Guest("ekf", replaces="kf"))
    entry = results.run["experiments"]["small"]["settings"][""]["entries"]["kf"]
    assert (entry["assumes"], entry["parameters"]) == (
        {"q_factor": 3, "q_added": 0, "r_factor": 2},
        {},
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("assumes = { q_facter = 3 }", "q_factor"),
        ("assumes = { r_factor = 0 }", "r_factor"),
        ("[metrics]\nposition = [0, 2]", "metrics.position"),
    ],
)
def test_bad_keys_are_refused(more, message, small_experiment):
    with pytest.raises(filterbench.InputError, match=message):
        filterbench.run(small_experiment(more))


def test_the_position_error_adds_the_squared_errors_of_its_variables(small_experiment):
    scores = filterbench.run(small_experiment("[metrics]\nposition = [1, 0]")).scores
    np.testing.assert_allclose(scores["position_error"], np.hypot(scores["rms_0"], scores["rms_1"]))


def test_a_target_is_lost_when_it_lies_far_from_its_observations_however_far_it_travels(tables):
    tables["model"] = {"kind": "linear", "transition": [[1.0]], "drift": 100.0}
    tables["initial"] = {"variance": 1e-6, "truth_offset": 6.0}

    def lost(**changes):
        experiment = filterbench.experiment(**merge_tables(tables, changes), entries={"kf": "kf"})
        return filterbench.run(experiment).scores["lost"].all()

    position = {"position": [0]}
    assert (lost(), lost(metrics=position)) == (False, True)
    assert not lost(metrics=position, initial={"truth_offset": 4.0})


def test_tuning_keeps_what_an_entry_assumes(small_experiment):
    path = small_experiment('[entries.ekf]\nfilter = "ekf"\nassumes = { r_factor = 9 }')
    assuming, told = (
        filterbench.tune(path, entry, {"inflation": [1.0]}, overrides=changes).results.scores
        for entry, changes in (("ekf", {}), (Guest("ekf"), {"observations.assumed_variance": 9.0}))
    )
    np.testing.assert_allclose(assuming[SCORES], told[SCORES], rtol=1e-10)
