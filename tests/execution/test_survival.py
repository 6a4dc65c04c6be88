"""Real processes that are interrupted, killed, starved of disk, or run side by side."""

import os
import shlex
import signal

import pandas as pd
import psutil
import pytest

import filterbench
from filterbench import Guest

resource = pytest.importorskip("resource", reason="uses signals and resource limits")


def reused(results):
    return results.scores.groupby("entry")["reused"].all().to_dict()


def stored(folder):
    return list((folder / "results/.store").glob("*.json"))


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_a_rerun_does_only_what_a_stopped_run_left(
    how, small_experiment, user_filter, launch, wait_for, command_line, tmp_path
):
    log = tmp_path / "log"
    arguments = ["run", small_experiment(), "--filter", "nudge.py:Nudge", "--replicates", 24]
    arguments += ["-p", f"log={log}", "-p", "pause=0.1", "--jobs", 1]
    process = launch(*arguments)
    wait_for(lambda: log.exists() and len(log.read_text().split()) > 8)
    worker = psutil.Process(int(log.read_text().split()[0]))
    if how == "kill":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate()[1]
        assert "Traceback" not in said
        assert shlex.split(said.splitlines()[-1])[1:] == [*map(str, arguments), "--resume"]
        assert process.returncode == 130
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, 20)
    log.unlink()

    assert command_line(*arguments, "--resume").returncode == 0
    scores = pd.read_csv(tmp_path / "results/scores.csv").query("entry == 'Nudge'")
    assert 8 <= scores["reused"].sum() == 24 - len(log.read_text().split()) < 24
    whole = filterbench.run(
        small_experiment(), filters=f"{user_filter}:Nudge", replicates=24
    ).scores
    assert scores["rmse"].tolist() == pytest.approx(
        whole.query("entry == 'Nudge'")["rmse"].tolist(), rel=1e-14
    )


def test_a_full_disk_gives_one_message_and_loses_nothing(small_experiment, command_line, tmp_path):
    path = small_experiment('[entries.etkf]\nfilter = "etkf"')
    assert command_line("run", path, "--only", "kf").returncode == 0
    before = (tmp_path / "results/scores.csv").read_bytes()
    filterbench.run(path)  # compiles, as the compiler's cache could not be written below

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    full = command_line("run", path, "--jobs", 1, preexec_fn=no_room)
    assert (full.returncode, full.stderr.count("\n")) == (2, 1), full.stderr
    assert "free some space" in full.stderr
    assert (tmp_path / "results/scores.csv").read_bytes() == before
    assert reused(filterbench.run(path, out=tmp_path / "results")) == {"kf": True, "etkf": False}


def test_a_hang_and_a_crash_fail_their_own_rows(small_experiment, user_filter):
    filterbench.run(small_experiment())  # compiles, which would count against the limit
    guests = [Guest(f"{user_filter}:Nudge", {"fault": f}, name=f) for f in ("hang", "exit", "none")]
    results = filterbench.run(
        small_experiment(), filters=guests, jobs=2, time_limit=12, replicates=5
    )
    rows = results.ranking.set_index("entry")
    assert rows["status"].to_dict() == {
        "kf": "ok",
        "none": "ok",
        "hang": "failed",
        "exit": "failed",
    }
    assert "time limit" in rows.loc["hang", "note"]
    assert "died" in rows.loc["exit", "note"]
    assert not results.ok


def test_two_runs_on_one_folder_leave_one_whole_result(small_experiment, launch, tmp_path):
    path = small_experiment('[entries.etkf]\nfilter = "etkf"')
    processes = [launch("run", path, "--seed", seed, "--jobs", 1) for seed in (1, 2)]
    assert [process.wait(120) for process in processes] == [0, 0]
    found = filterbench.Results.load(tmp_path / "results")
    expected = filterbench.run(path, seed=found.run["seed"])
    assert found.scores["rmse"].tolist() == pytest.approx(
        expected.scores["rmse"].tolist(), rel=1e-14
    )
    [other] = (tmp_path / "results/earlier").iterdir()
    assert filterbench.Results.load(other).run["seed"] == 3 - found.run["seed"]


@pytest.mark.usefixtures("blank_figures")
def test_a_damaged_record_is_computed_again(small_experiment, tmp_path):
    first = filterbench.run(small_experiment(), out=tmp_path / "results")
    [record] = stored(tmp_path)
    record.write_text(record.read_text().replace('"rmse": 0', '"rmse": 7'))
    second = filterbench.run(small_experiment(), out=tmp_path / "results")
    assert reused(second) == {"kf": False}
    assert second.scores["rmse"].equals(first.scores["rmse"])


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="psutil cannot read the cap")
def test_a_run_that_is_too_large_for_a_cap_is_refused(small_experiment, command_line):
    def capped():
        resource.setrlimit(resource.RLIMIT_AS, (15 * 10**8, 15 * 10**8))  # it needs 1.85 GB

    path = small_experiment('[entries.pf]\nfilter = "pf"\nmembers = 10_000_000')
    threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")
    done = command_line("run", path, preexec_fn=capped, env=os.environ | threads)
    assert done.returncode == 2
    assert "GB of memory" in done.stderr
