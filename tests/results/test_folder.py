"""Nothing that a folder held is lost."""

import errno
import json
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest

import filterbench
from filterbench import Results, ResultsError
from filterbench.reports import results as saving
from filterbench.reports.outputs import report_names
from filterbench.results import folder as folders
from filterbench.spec.reading.files import read_experiment

pytestmark = pytest.mark.usefixtures("blank_figures")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "lock" not in path.name)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


class Untouchable:
    def __init__(self, problem, rng):
        raise KeyboardInterrupt("it began to compute")


@pytest.fixture
def observations(tmp_path):
    path = tmp_path / "y.csv"
    path.write_text("t,y\n" + "".join(f"{i},{i % 3}\n" for i in range(20)))
    return path


@pytest.mark.parametrize(
    "name",
    [
        "scores.csv",
        "run.json",
        "report.html",
        "experiments/small.md",
        "figures/small/cost.svg",
        "tables",
    ],
)
def test_a_users_file_is_refused_before_anything_runs(name, small_experiment, tmp_path):
    path = tmp_path / "out" / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(ResultsError, match="did not write this"):
        filterbench.run(small_experiment(), filters=Untouchable, out=tmp_path / "out")
    assert contents(tmp_path / "out") == {name: b"mine"}


def test_every_report_is_foreseen(gallery, tmp_path):
    gallery.save(tmp_path)
    foreseen = report_names([read_experiment(Path(__file__).parents[1] / "reports/gallery.toml")])
    assert {
        name for name in contents(tmp_path) if not name.endswith(("csv", "json", "files"))
    } <= set(foreseen)


def test_assimilate_replaces_neither_its_input_nor_a_run(small_experiment, observations, tmp_path):
    out, found = tmp_path / "out", filterbench.assimilate(small_experiment(), observations)
    found.save(out)
    found.save(out)
    assert not (out / "earlier").exists()
    with pytest.raises(ResultsError, match="holds the results of `assimilate`"):
        filterbench.run(small_experiment(), filters=Untouchable, out=out)
    shutil.copy(observations, out / "estimates.csv")
    with pytest.raises(ResultsError, match="is the input"):
        filterbench.assimilate(small_experiment(), out / "estimates.csv").save(out)


def test_assimilate_refuses_before_it_reads(small_experiment, command_here, tmp_path):
    (tmp_path / "file").touch()
    done = command_here("assimilate", small_experiment(), "--observations", "none", "--out", "file")
    assert (done.returncode, "is a file" in done.stderr) == (2, True)


def test_a_different_result_is_kept_and_a_repeat_is_not(small_experiment, tmp_path, caplog):
    out = tmp_path / "out"
    first = filterbench.run(small_experiment(), out=out)
    saving.rebuild_reports(out, ["pdf"])
    assert filterbench.run(small_experiment()).save(out) is None
    assert (out / "figures/small/cost.pdf").exists()
    (out / "leaderboard.md").write_text("edited")
    (out / "notes.md").write_text("mine")
    before = contents(out)
    kept = filterbench.run(small_experiment(name="other")).save(out)
    assert str(kept) in caplog.text
    assert Results.load(kept).scores["rmse"].equals(first.scores["rmse"])
    assert all(before[name] == content for name, content in contents(kept).items())
    assert {"leaderboard.md", "figures/small/cost.pdf"} <= contents(kept).keys()
    assert (out / "notes.md").exists()
    assert not (out / "figures/small").exists()


def test_an_edited_report_survives_a_rebuild(results_of, tmp_path):
    results_of({"e": {"kf": [1]}}).save(tmp_path)
    (tmp_path / "leaderboard.md").write_text("edited")
    saving.rebuild_reports(tmp_path)
    assert [path.read_text() for path in tmp_path.glob("earlier/*/*.md")] == ["edited"]


def test_a_folder_of_format_1_is_kept_whole(fixture_folder, results_of, tmp_path):
    shutil.copytree(fixture_folder, tmp_path, dirs_exist_ok=True)
    kept = results_of({"e": {"kf": [1]}}).save(tmp_path)
    assert contents(kept).items() >= contents(fixture_folder).items()


def test_the_tables_are_saved_even_if_a_report_fails(results_of, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "report_files", lambda *_: {}[700])
    with pytest.raises(ResultsError, match="the tables are saved"):
        results_of({"e": {"kf": [3]}}).save(tmp_path)
    assert Results.load(tmp_path).scores["rmse"].tolist() == [3]


def test_results_are_saved_where_there_is_no_flock(results_of, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    results_of({"e": {"kf": [3]}}).save(tmp_path)
    assert saving.rebuild_reports(tmp_path).scores["rmse"].tolist() == [3]


def test_the_list_of_our_files_cannot_reach_outside(tmp_path):
    out, precious = tmp_path / "out", tmp_path / "precious"
    precious.write_text("x")
    with folders.writing(out):
        folders.publish_reports(out, "run", {"ours": b"x"})
        [digest] = json.loads((out / ".filterbench-files").read_text()).values()
        (out / ".filterbench-files").write_text(json.dumps({"../precious": digest}))
        folders.publish_reports(out, "run", {})
    assert precious.exists()


def fail_at(monkeypatch, method, call):
    original, calls = getattr(Path, method), iter(range(1000))

    def failing(*arguments):
        if next(calls) == call:
            raise OSError(errno.ENOSPC, "No space left on device")
        return original(*arguments)

    monkeypatch.setattr(Path, method, failing)


def test_a_full_disk_leaves_the_earlier_results(results_of, tmp_path, monkeypatch):
    results_of({"e": {"kf": [1]}}).save(tmp_path)
    before = contents(tmp_path)
    fail_at(monkeypatch, "write_bytes", 3)
    with pytest.raises(ResultsError, match="No space left"):
        results_of({"e": {"kf": [2]}}).save(tmp_path)
    assert contents(tmp_path) == before


def test_a_copy_without_the_manifest_claims_none_of_the_users_files(results_of, tmp_path):
    results_of({"e": {"kf": [1]}}).save(tmp_path)
    (tmp_path / ".filterbench-files").unlink()
    ours = contents(tmp_path)
    mine = ["tables/mine.tex", "experiments/mine.md", "figures/e/mine.svg", "figures/e/scores.png"]
    mine += ["figures/mine/scores.svg"]
    for name in mine:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("mine")
    kept = results_of({"e": {"kf": [2]}}).save(tmp_path)
    assert {(tmp_path / name).read_text() for name in mine} == {"mine"}
    assert contents(kept).keys() == ours.keys() | {".filterbench-files"}


def test_a_folder_that_cannot_be_made_is_named(results_of, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ResultsError, match="cannot write"):
        results_of({"e": {"kf": [1]}}).save(tmp_path / "file" / "out")


def test_two_writers_do_not_mix(tmp_path):
    seen = []

    def write(content):
        for _ in range(5):
            with folders.writing(tmp_path):
                folders.publish_reports(tmp_path, "run", dict.fromkeys("abcdefgh", content))
            with folders.reading(tmp_path):
                seen.append(len({(tmp_path / name).read_bytes() for name in "abcdefgh"}))

    threads = [threading.Thread(target=write, args=[content]) for content in (b"1", b"2")]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert np.array_equal(seen, [1] * 10)
