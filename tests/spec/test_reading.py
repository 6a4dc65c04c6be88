import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

from filterbench import InputError
from filterbench.running import prepare
from filterbench.spec.reading.files import SHIPPED, find, read_experiment
from filterbench.spec.reading.json_schema import json_schema

ROOT = Path(__file__).parents[2]
RELEASED = sorted((ROOT / "tests/fixtures/experiments-v1").glob("*.toml"))
ENTRY, CLAIM = "[entries.e]\nfilter = ", '[claims.c]\nsays = ""\nmax = 1.0\nentry = '


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cycles", "cycels", "run.cycels: unknown key; did you mean 'cycles'"),
        ("[observations]", "[observation]", "did you mean 'observations'"),
        ('"linear"', '"lineer"', "model.kind: .*did you mean 'linear'"),
        ('"kf"', '"etfk"', "entries.kf.filter: .*did you mean 'etkf'"),
        ('"kf"', '"absent.py:Own"', "no file"),
        ("[0.0, 0.8]", "[0.8]", "model.transition: .*2 × 2"),
        ("noise = 0.5", "noise = [[1, 2], [2, 1]]", "model.noise: .*eigenvalue -1"),
        ("noise = 0.5", "noise = [[1, 0.1], [0, 1]]", "model.noise: .*symmetric"),
        ("noise = 0.5", "noise = [1, 2, 3]", "model.noise: .*shape"),
        ("noise = 0.5", "noise = nan", "model.noise: .*finite"),
        ("noise = 0.5", "noise = true", "model.noise: .*not true or false"),
        ("noise = 0.5", "noise = 0,5", "line 5.*decimals with a point"),
        ("[0]", "[2]", "observations.indices: .*0 to 1"),
        ("burn_in = 10", "burn_in = 60", "burn_in .* below cycles"),
        ("cycles = 60", "cycles = 1_000_000_000", "run.cycles: .*100000000"),
        ("", CLAIM + '"kff"', "claims.c.entry: .*did you mean 'kf'"),
        ("", CLAIM + '"kf"\nexpected = "not reproduced"', "claims.c: .*reason"),
        ("", ENTRY + '"etkf"\n' + CLAIM + '"e"\nmetric = "rsme"', "did you mean 'rmse'"),
        ("", ENTRY + '"etkf"\nmembers = 1', "entries.e.members"),
        ("", ENTRY + '"etkf"\nmembres = 9', "did you mean 'members'"),
        ("", ENTRY + '"second-order"\nmembers = 4', "entries.e: members must be at least 5"),
        ("", ENTRY + '"br10"\nmembers = 5_000_000', r"entries.e: needs about [\d,.]+ GB"),
        ("", ENTRY + f'"etkf"\ngrid = {{ a = {list(range(99))}, b = {list(range(99))} }}', "9,801"),
        ("[model]", "format_version = 2\n[model]", "upgrade"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_the_key_and_a_remedy(
    small_experiment, old, new, message
):
    path = small_experiment()
    path.write_text(path.read_text().replace(old, new) if old else path.read_text() + new)
    with pytest.raises(InputError, match=f"small.toml: .*{message}"):
        prepare([path])


def test_bad_input_exits_2_with_one_line_before_anything_runs(
    small_experiment, command_line, tmp_path
):
    done = command_line("run", "amezcua", small_experiment(ENTRY + '"nonsense"'))
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_reads_the_same_however_it_was_saved(small_experiment, encoding):
    path = small_experiment(ENTRY + '"etkf"\nmembers = 5')
    clean, text = prepare([path]), path.read_text().replace("\n", " \r\n\r\n")
    for word in ("[model]", "kind", "linear", "etkf", "members", "burn_in", "filter"):
        text = text.replace(word, word.upper())
    path.write_bytes(text.encode(encoding))
    assert prepare([path]) == clean


def test_grids_and_settings_expand(small_experiment):
    more = """
    [settings."r{r}"]
    grid = { r = [1, 4] }
    observations.variance = "{r}"
    [entries."{filter}-{members}"]
    grid = { filter = ["etkf", "enkf"], members = [5, 9] }
    only = ["r4"]
    """
    settings = read_experiment(small_experiment(more)).settings
    assert list(settings["r1"].entries) == ["kf"]
    assert list(settings["r4"].entries) == ["kf", "etkf-5", "etkf-9", "enkf-5", "enkf-9"]
    assert settings["r4"].entries["enkf-9"].parameters == {"members": 9}
    assert settings["r4"].observations.variance == 4


def test_an_override_reaches_an_entry_that_a_grid_made():
    changes = {"entries.enkf-10-rho0.8.members": 11}
    entries = read_experiment(SHIPPED / "pham-lorenz63.toml", changes).settings[""].entries
    assert [entries[f"enkf-10-rho{rho}"].parameters["members"] for rho in (1, 0.8)] == [10, 11]


def test_a_slow_experiment_runs_only_when_it_is_named():
    assert "hoang-ocean" not in [path.stem for path in find([]) + find(["hoang"])]
    assert "hoang-ocean" in [path.stem for path in find(["hoang-ocean"])]


def test_the_published_schema_is_current_and_fits_every_file():
    published = json.loads((ROOT / "docs/experiment.schema.json").read_text("utf-8"))
    assert published == json.loads(json.dumps(json_schema())), "run `filterbench schema`"
    validator = jsonschema.Draft202012Validator(published)
    for path in [*SHIPPED.glob("*.toml"), *(ROOT / "examples").rglob("*.toml"), *RELEASED]:
        validator.validate(tomllib.loads(path.read_text("utf-8")))
    assert not validator.is_valid({"run": {"cycels": 5}})
    assert not validator.is_valid({"model": {"kind": "lorenz96", "size": "big"}})


def test_a_whole_name_is_not_taken_as_a_prefix():
    assert [path.stem for path in find(["standard-lorenz96"])] == ["standard-lorenz96"]
    assert {"standard-lorenz96", "standard-lorenz96-lag"} < {
        path.stem for path in find(["standard-lorenz9"])
    }


def test_released_files_open_with_the_keys_that_have_successors():
    amezcua, ocean, tran = map(read_experiment, RELEASED)
    assert amezcua.settings[""].metrics.add == ["stiff_share"]
    operators = [setting.observations.operator for setting in ocean.settings.values()]
    assert {(each["kind"], each["spacing"]) for each in operators} == {
        ("surface-height", 3),
        ("surface-height", 6),
    }
    bounds = [bound for each in tran.settings.values() for bound in each.diagnostics.values()]
    assert {bound.noise_at for bound in bounds} == {None, "cycle"}
