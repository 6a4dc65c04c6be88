import json

import numpy as np
import pandas as pd
import pytest

import filterbench

ENTRIES = {
    "enkf": '[entries.enkf]\nfilter = "enkf"\nmembers = 6\n',
    "pf": '[entries.pf]\nfilter = "pf"\nmembers = 3000\nbandwidth = 0.2\n',  # several blocks
    "seik": '[entries.seik]\nfilter = "seik"\nmembers = 3\n',
}


def scores_of(results):
    return results.scores.set_index(["entry", "replicate"])[["rmse", "crps"]].sort_index()


def test_workers_order_and_company_change_no_score(small_experiment):
    one = scores_of(filterbench.run(small_experiment("".join(ENTRIES.values())), replicates=20))
    np.random.seed(1)  # noqa: NPY002
    reordered = small_experiment(ENTRIES["seik"] + ENTRIES["pf"], name="other")
    two = scores_of(filterbench.run(reordered, replicates=20, jobs=2))
    pd.testing.assert_frame_equal(one.drop("enkf"), two, check_exact=True)
    assert (one.groupby("entry")["rmse"].nunique() == 20).all()


@pytest.mark.parametrize("entry", ["etkf-10", "pf-100", "ekf", "ienkf-10"])
def test_a_replicate_ignores_how_many_others_run_even_in_chaos(entry):
    few, many = (
        filterbench.run("standard-lorenz63", only=[entry], replicates=count, cycles=200).scores
        for count in (3, 21)
    )
    assert few["rmse"].tolist() == many["rmse"][:3].tolist()


def test_a_lone_replicate_scores_as_it_does_in_company():
    # NumPy lays out a stack of one matrix in another order, and that must not reach a kernel.
    lone, many = (
        filterbench.run("pham-lorenz63", only=["so-5-rho1"], replicates=count, cycles=300).scores
        for count in (1, 3)
    )
    assert lone["rmse"][0] == pytest.approx(many["rmse"][0], rel=1e-14)


def test_another_seed_gives_other_scores(small_experiment):
    first, second = (scores_of(filterbench.run(small_experiment(), seed=seed)) for seed in (0, 1))
    assert not set(first["rmse"]) & set(second["rmse"])


def test_a_run_that_blows_up_is_kept_and_disturbs_no_other():
    options = {"only": ["br10-euler-70"], "cycles": 600}
    scores = filterbench.run("amezcua-infrequent", replicates=32, **options).scores
    lost = scores[scores["diverged"]]
    assert 0 < len(lost) < 32
    assert np.isinf(lost["rmse"]).all()
    assert lost["note"].str.match(r"cycle \d+").all()
    last = lost["replicate"].max()
    fewer = filterbench.run("amezcua-infrequent", replicates=int(last), **options).scores
    assert fewer["rmse"].tolist() == scores["rmse"][:last].tolist()


@pytest.mark.usefixtures("blank_figures")
def test_overrides_take_effect_and_are_recorded(small_experiment, command_here, tmp_path):
    options = [
        "--cycles",
        30,
        "--replicates",
        7,
        "--seed",
        5,
        "--set",
        "observations.variance=1e-6",
    ]
    done = command_here("run", small_experiment(), *options)
    assert done.returncode == 0, done.stderr
    run = json.loads((tmp_path / "results/run.json").read_text())
    setting = run["experiments"]["small"]["settings"][""]
    assert (run["seed"], setting["run"]["cycles"], setting["observations"]["variance"]) == (
        5,
        30,
        1e-6,
    )
    scores = pd.read_csv(tmp_path / "results/scores.csv")
    assert len(scores) == 7
    assert scores["rms_0"].max() < 0.01
