"""What a rerun may reuse, and what it must not."""

import pytest

import filterbench
from filterbench import Guest
from filterbench.execution.session import Options, Session
from filterbench.execution.store import Store
from filterbench.filters import BUILT_IN
from filterbench.running import prepare
from filterbench.spec.user_code.loading import load


@pytest.fixture
def rerun(small_experiment, tmp_path):
    """Run into one folder, and return the entries that were computed, with their first RMSE."""

    def run(more="", **options):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(filterbench.Results, "save", lambda *_: None)  # drawing is slow
            scores = filterbench.run(small_experiment(more), out=tmp_path / "out", **options).scores
        assert (scores["status"] == "ok").all(), scores["note"].max()
        return scores[~scores["reused"]].groupby("entry")["rmse"].first().to_dict()

    return run


def test_only_changes_that_matter_cause_a_rerun(rerun):
    etkf = '[entries.etkf]\nfilter = "etkf"\n'
    assert set(rerun(etkf)) == {"kf", "etkf"}
    assert not rerun(etkf + '[claims.c]\nsays = "new"\nentry = "kf"\nmax = 9.0')
    assert set(rerun(etkf + "members = 7")) == {"etkf"}
    for change in (
        {"seed": 1},
        {"cycles": 50},
        {"overrides": {"model.noise": 0.4}},
        {"fresh": True},
    ):
        assert set(rerun(etkf, **change)) == {"kf", "etkf"}


def test_users_code_is_reused_only_to_resume_and_only_if_unchanged(rerun, user_filter, tmp_path):
    (tmp_path / "helpers.py").write_text(
        f"with open({str(tmp_path / 'gain.txt')!r}) as file:\n    GAIN = float(file.read())"
    )
    options, scores = {"filters": f"{user_filter}:Nudge", "replicates": 2}, set()
    for gain in ("0.5", "0.3"):
        (tmp_path / "gain.txt").write_text(gain)
        scores.add(rerun(**options)["Nudge"])
    assert len(scores) == 2
    assert not rerun(**options, resume=True)
    (tmp_path / "helpers.py").write_text("GAIN = 0.4\n")
    assert set(rerun(**options, resume=True)) == {"Nudge"}


def test_resuming_takes_nothing_from_before_the_stopped_run(rerun, user_filter, monkeypatch):
    options = {"filters": f"{user_filter}:Nudge", "replicates": 2}
    rerun(**options)
    with monkeypatch.context() as patch:
        patch.setattr(Session, "run", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            rerun(**options)
    assert set(rerun(**options, resume=True)) == {"Nudge"}


def test_an_edit_during_a_run_does_not_reach_it(small_experiment, user_filter, tmp_path):
    (tmp_path / "gain.txt").write_text("0.5")
    (tmp_path / "late.py").write_text("SIGN = 1")
    beside = (
        "from pathlib import Path\nGAIN = float(Path(__file__).with_name('gain.txt').read_text())"
    )
    (tmp_path / "helpers.py").write_text(beside)
    user_filter.write_text(user_filter.read_text().replace("H = self", "import late; H = self"))
    with Session(prepare([small_experiment()], f"{user_filter}:Nudge"), Options(jobs=1)) as session:
        for name in ("nudge.py", "helpers.py", "late.py"):
            (tmp_path / name).write_text("half an edit (")
        rows = [row for found in session.outcomes(("small", "Nudge")) for row in found.rows]
    assert {(row["status"], row["note"]) for row in rows} == {("ok", "")}


def test_a_run_leaves_no_cache_beside_the_users_code(tmp_path):
    (tmp_path / "fast.py").write_text(
        "import numba\n@numba.njit(cache=True)\ndef twice(x):\n    return 2 * x\n"
    )
    assert load(f"{tmp_path / 'fast.py'}:twice")(2) == 4
    assert [path.name for path in tmp_path.iterdir()] == ["fast.py"]


@pytest.mark.usefixtures("blank_figures")
def test_editing_a_model_reruns_every_entry(tmp_path):
    path = tmp_path / "own.toml"
    path.write_text(
        '[model]\nkind = "python"\nsize = 1\nstep = "model.py:step"\nnoise = 1.0\n'
        '[observations]\nvariance = 1.0\n[run]\ncycles = 20\n[entries.ekf]\nfilter = "ekf"\n'
    )
    scores = []
    for factor in (0.5, 0.9):
        (tmp_path / "model.py").write_text(f"def step(x):\n    return {factor} * x\n")
        scores.append(filterbench.run(path, out=tmp_path / "out").scores)
    assert not scores[1]["reused"].any()
    assert scores[1]["spread"][0] > scores[0]["spread"][0]


def test_a_class_passed_as_an_object_is_always_rerun(rerun):
    guest = Guest(BUILT_IN["etkf"], name="object")
    rerun(filters=guest)
    assert set(rerun(filters=guest)) == {"object"}


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(filterbench.InputError, match="cannot write"):
        Store(tmp_path / "file" / ".store")
