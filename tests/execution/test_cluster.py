"""A real Dask cluster on the loopback interface."""

import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

import filterbench
from filterbench import Guest
from filterbench.results.tables import same_findings


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", silence_logs=50, **options) as running:
        yield running


def test_scores_survive_a_killed_worker_and_the_loss_of_the_users_files(
    cluster, small_experiment, user_filter, launch, wait_for, tmp_path
):
    path, log = small_experiment('[entries.enkf]\nfilter = "enkf"'), tmp_path / "log"
    expected = filterbench.run(path, filters=f"{user_filter}:Nudge", replicates=32, jobs=1).scores
    arguments = ["run", path, "--filter", "nudge.py:Nudge", "-p", f"log={log}", "-p", "pause=0.1"]
    process = launch(*arguments, "--replicates", 32, "--scheduler", cluster.scheduler_address)
    wait_for(lambda: log.exists() and len(log.read_text().split()) > 5)
    user_filter.unlink()  # as on another machine: the restarted worker has only what was sent
    (tmp_path / "helpers.py").unlink()
    busy = psutil.Process(int(log.read_text().split()[-1])).parent()
    assert busy.pid in [nanny.pid for nanny in cluster.workers.values()]
    busy.kill()
    assert process.wait(200) == 0, process.stderr.read()
    found = filterbench.Results.load(tmp_path / "results").scores
    assert found["rmse"].tolist() == expected["rmse"].tolist()


def test_tuning_on_the_cluster_equals_tuning_here(cluster, small_experiment):
    arguments = small_experiment(), Guest("enkf"), {"inflation": [1.0, 1.3]}
    there = filterbench.tune(*arguments, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(there.table, filterbench.tune(*arguments).table, check_exact=True)


def test_doubling_on_the_cluster_equals_doubling_here(cluster, small_experiment):
    path = small_experiment(
        '[entries.enkf]\nfilter = "enkf"\n'
        '[claims.open]\nsays = "Never decided."\nentry = "enkf"\nstatistic = "share"\n'
        "above = 1e9\nmax = 1e-6"
    )
    limit = {"run.max_replicates": 40}
    there = filterbench.run(path, overrides=limit, scheduler=cluster.scheduler_address)
    assert there.claims["replicates"].tolist() == [40]
    assert same_findings(there, filterbench.run(path, overrides=limit))
