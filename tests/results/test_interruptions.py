"""A save that is cut off at any step leaves one whole result, and the next save tidies up."""

import errno
import itertools
import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest

from filterbench import Results, ResultsError
from filterbench.reports import results as saving
from filterbench.results.folder import publish_reports, publish_tables, reading, writing
from filterbench.results.ownership import TABLE_FILES, owned

STEPS = [(os, "replace"), (os, "link"), (Path, "unlink"), (Path, "write_bytes")]


class Killed(BaseException):
    """From then on, nothing more reaches the disk."""


def files_of(run):
    """Tables, and reports of which one belongs to this run alone."""
    tables = {name: f"{run} {name}".encode() for name in TABLE_FILES["run"]}
    tables["run.json"] = b'{"format_version": %d, "experiments": {}}' % run
    return tables, {"leaderboard.md": b"%d" % run, f"experiments/{run}.md": b"page"}


def save(folder, run, is_repeat=False):
    tables, reports = files_of(run)
    with writing(folder):
        publish_tables(folder, "run", tables, lambda: is_repeat or run_in(folder) == run)
        publish_reports(folder, "run", reports)


def run_in(folder):
    """The run whose tables a reader gets; they must all be that run's."""
    with reading(folder) as whole:
        tables = {name: (whole / name).read_bytes() for name in TABLE_FILES["run"]}
    [run] = [run for run in (1, 2, 3) if files_of(run)[0] == tables]
    return run


def cut_at(patch, step, fault):
    """Returns the counter of steps."""
    steps = itertools.count()

    def cutting(real):
        def call(*arguments, **named):
            now = next(steps)
            if now == step or (now > step and fault is Killed):
                raise fault
            return real(*arguments, **named)

        return call

    for owner, name in STEPS:
        patch.setattr(owner, name, cutting(getattr(owner, name)))
    return steps


@pytest.mark.parametrize(
    ("before", "fault"),
    [
        ("nothing", Killed),
        ("a repeat", Killed),
        ("another run", Killed),
        ("another run", OSError(errno.EIO, "Input/output error")),
    ],
)
def test_a_save_cut_at_every_step(before, fault, tmp_path):
    for step in itertools.count():
        folder = tmp_path / str(step)
        folder.mkdir()
        (folder / "notes.md").write_text("mine")
        if before != "nothing":
            save(folder, 1)
        with pytest.MonkeyPatch.context() as patch, suppress(Killed, ResultsError):
            steps = cut_at(patch, step, fault)
            save(folder, 2, is_repeat=before == "a repeat")
        if next(steps) <= step:
            break
        if before != "nothing":
            assert run_in(folder) in (1, 2)
        if (folder / "run.json").exists():  # what a copy without the hidden files would load
            assert any(files_of(run)[0].items() <= visible(folder).items() for run in (1, 2))
        save(folder, 3)
        tables, reports = files_of(3)
        assert visible(folder) == tables | reports | {"notes.md": b"mine"}
        assert owned(folder).keys() == (tables | reports).keys()
        kept = {run_in(each): visible(each) for each in folder.glob("earlier/*")}
        assert len(kept) == len(list(folder.glob("earlier/*")))
        if before == "another run":
            assert kept[1] == files_of(1)[0] | files_of(1)[1]
    assert step > 20


def visible(folder):
    names = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    shown = [name for name in names if not name.parts[0].startswith((".", "earlier"))]
    return {name.as_posix(): (folder / name).read_bytes() for name in shown}


@pytest.fixture
def saved(results_of, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "report_files", lambda *_: {})  # drawing is slow
    results_of({"e": {"kf": [1]}}).save(tmp_path)
    return tmp_path


def hold(patch, path, fault):
    real = os.replace

    def replace(source, target):
        if Path(target) == path:
            raise fault
        real(source, target)

    patch.setattr(os, "replace", replace)


def test_a_file_that_is_held_open_is_named_and_nothing_changes(saved, results_of, monkeypatch):
    before = visible(saved)
    hold(monkeypatch, saved / "claims.csv", PermissionError(errno.EACCES, "It is in use"))
    with pytest.raises(ResultsError, match=r"claims\.csv: .*It is in use.*close any program"):
        results_of({"e": {"kf": [2]}}).save(saved)
    assert visible(saved) == before
    assert not (saved / "earlier").exists()


def test_after_a_kill_the_result_loads_and_a_later_edit_survives(saved, results_of, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
        hold(patch, saved / "run.json", Killed)
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)
        patch.setattr("filterbench.results.replacing._restore", lambda *_: None)
        results_of({"e": {"kf": [2]}}).save(saved)
    assert Results.load(saved).scores["rmse"].tolist() == [1]
    (saved / "scores.csv").write_text("edited")
    results_of({"e": {"kf": [3]}}).save(saved)
    first, second = sorted(saved.glob("earlier/*"))
    assert Results.load(first).scores["rmse"].tolist() == [1]
    assert (second / "scores.csv").read_text() == "edited"
