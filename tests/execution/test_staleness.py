"""What a rerun may reuse, and what it must not."""

import pytest

import filterbench
from filterbench import Guest
from filterbench.execution.fingerprints import fingerprint
from filterbench.execution.store import Store
from filterbench.filters import BUILT_IN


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


def test_editing_a_filter_or_what_it_uses_reruns_that_filter_alone(rerun, user_filter, tmp_path):
    (tmp_path / "gain.txt").write_text("0.5")
    helpers = f"with open({str(tmp_path / 'gain.txt')!r}) as file:\n    GAIN = float(file.read())"
    edits = [
        lambda: user_filter.write_text(user_filter.read_text().replace("0.01", "0.02")),
        lambda: (tmp_path / "helpers.py").write_text("GAIN = 0.4\n"),
        lambda: (tmp_path / "helpers.py").write_text(helpers),
        lambda: (tmp_path / "gain.txt").write_text("0.3"),
    ]
    options = {"filters": f"{user_filter}:Nudge", "replicates": 2}
    last = rerun(**options)["Nudge"]
    for edit in edits:
        edit()
        [(entry, score)] = rerun(**options).items()
        assert (entry, score != last) == ("Nudge", True)
        last = score
    assert not rerun(**options)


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


@pytest.mark.parametrize(
    "source",
    [
        "import importlib",
        "import subprocess",
        "exec('x = 1')",
        "import sys\nsys.path.insert(0, '..')",
        "import os\nname = 'A'\nos.environ[name]",
    ],
)
def test_code_that_hides_its_inputs_has_no_fingerprint(tmp_path, source):
    (tmp_path / "own.py").write_text(source)
    assert fingerprint(f"{tmp_path / 'own.py'}:Own").digest is None


def test_an_environment_variable_that_the_code_names_is_in_its_fingerprint(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text("import os\nGAIN = os.environ.get('OWN_GAIN')")
    digests = set()
    for value in "12":
        monkeypatch.setenv("OWN_GAIN", value)
        digests.add(fingerprint(f"{tmp_path / 'own.py'}:Own").digest)
    assert len(digests - {None}) == 2


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(filterbench.InputError, match="cannot write"):
        Store(tmp_path / "file" / ".store")
