"""A program that misbehaves fails its own row, says why, and is not left running."""

import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import filterbench
from filterbench import Guest, InputError

VALUES = np.cos(np.arange(15.0))[:, None]
SLOW = {"no-flush", "hang", "flood-stderr", "ask-forever"}


@pytest.fixture
def outcome(small_experiment):
    def run(reference):
        guest = Guest(reference, name="mine")
        found = filterbench.assimilate(small_experiment(), VALUES, filters=guest)
        scores = found.scores.set_index("entry")
        assert scores.loc["kf", "status"] == "ok"
        return scores.loc["mine", "status"], scores.loc["mine", "note"]

    return run


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("banner", ["no JSON object", '"hello"', "from it: Welcome"]),
        ("log", ["logs to stderr", "from it: predicting"]),
        ("no-flush", ["did not reply in", "flush stdout"]),
        ("hang", ["did not reply in"]),
        ("ask-forever", ["did not reply in"]),
        ("flood-stderr", ["did not reply in"]),
        ("flood", ["over 64,000,000 bytes"]),
        ("crash", ["signal 9"]),
        ("exit", ["exit status 3"]),
        ("shape", ["`mean` with the shape (5,); it must be (2,)"]),
        ("nan", ["NaN", '"diverged": true']),
        ("null", ["NaN, in `mean`"]),
        ("text", ["strings in `mean`"]),
        ("key", ["'covariances'", "covariance"]),
        ("twice", ["just once"]),
        ("question", ["'jacobean'", "jacobian"]),
        ("argument", ["`step` with x; it takes states"]),
        ("error", ["reports an error: no convergence"]),
    ],
)
def test_a_fault_is_named_with_its_evidence(fault, words, program, outcome, monkeypatch):
    if fault in SLOW:
        monkeypatch.setenv("FILTERBENCH_REPLY_SECONDS", "1")
    status, note = outcome(program("EKF", fault))
    assert status == "failed"
    evidence = ["to it: {"] if fault in SLOW else ["to it: {", "last words"]
    assert [word for word in words + evidence if word not in note] == []
    assert len(note) < 900


def test_declining_and_diverging_are_no_faults(program, outcome):
    assert outcome(program("EKF", "decline")) == ("skipped", "too hard")
    assert outcome(program("EKF", "diverge"))[0] == "diverged"


def test_in_a_run_only_the_broken_programs_fail(program, small_experiment):
    guests = {"absent": "cmd:./absent", "crash": program("EKF", "crash"), "fine": program("EKF")}
    filters = [Guest(each, {"inflation": 1.1}, name) for name, each in guests.items()]
    results = filterbench.run(small_experiment(), filters=filters, replicates=2)
    rows = results.scores.groupby("entry").first()
    failed = {"absent": "failed", "crash": "failed"}
    assert rows["status"].to_dict() == failed | {"fine": "ok", "kf": "ok"}
    assert "cannot start" in rows.loc["absent", "note"]


def test_a_program_that_hangs_is_not_asked_again(program, small_experiment, monkeypatch, tmp_path):
    monkeypatch.setenv("FILTERBENCH_REPLY_SECONDS", "2")
    monkeypatch.setenv("FILTERBENCH_TRANSCRIPT", str(tmp_path / "lines"))
    assert not filterbench.run(small_experiment(), filters=program("EKF", "hang")).ok
    assert not filterbench.check(program("EKF", "hang")).ok
    assert (tmp_path / "lines").read_text().count('"predict"') == 2


def test_no_shell_reads_the_command(program, outcome, tmp_path):
    assert outcome(program("EKF") + " '; touch made $(touch made)'")[0] == "ok"
    assert outcome(program("EKF") + " > made")[0] == "failed"
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(("line", "words"), [("cmd:", "must follow"), ("cmd:a 'b", "quotation")])
def test_a_line_that_is_no_command_is_bad_input(line, words):
    with pytest.raises(InputError, match=words):
        filterbench.check(line)


def test_an_unknown_parameter_is_refused_by_name(program):
    with pytest.raises(InputError, match=r"inflaton.*inflation"):
        filterbench.check(program("EKF"), inflaton=1.1)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize(("command", "stop"), [("run", "SIGINT"), ("check", "SIGKILL")])
def test_nothing_outlives_a_stopped_run(command, stop, program, small_experiment):
    before = [str(small_experiment()), "--jobs=1", "--filter"] if command == "run" else []
    words = [sys.executable, "-m", "filterbench", command, *before, program("EKF", "hang")]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as running:
        wait_until(Path("pids").exists)
        started = [child.pid for child in psutil.Process(running.pid).children(recursive=True)]
        assert set(map(int, Path("pids").read_text().split())) <= set(started)
        running.send_signal(getattr(signal, stop))
    wait_until(lambda: not any(map(is_running, started)))
