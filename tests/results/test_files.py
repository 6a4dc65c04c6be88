import codecs
import csv
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filterbench
from filterbench.errors import ResultsError
from filterbench.reports.results import TABLES, Results, rebuild_reports
from filterbench.results.csv_files import REQUIRED, as_csv, read_table


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "lock" not in path.name)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def assert_same(first, second):
    for name in TABLES:
        pd.testing.assert_frame_equal(
            getattr(first, name), getattr(second, name), check_dtype=False, check_exact=True
        )
    assert first.run == second.run


@pytest.fixture
def stored(fixture_folder, tmp_path):
    return Path(shutil.copytree(fixture_folder, tmp_path / "stored"))


def test_format_1_still_opens(stored, command_line):
    done = command_line("report", stored)
    assert (done.returncode, done.stderr) == (0, "")
    results = Results.load(stored)
    assert results.ok
    assert results.claims["verdict"].tolist() == ["reproduced", "not reproduced"]
    assert results.ranking["entry"].iloc[-1] == "r4/climatology"
    assert len(list(stored.glob("figures/gallery/*.svg"))) == 11


def test_reports_are_rebuilt_to_the_byte(small_experiment, tmp_path):
    from filterbench import run

    run(small_experiment()).save(tmp_path / "out")
    saved = contents(tmp_path / "out")
    shutil.rmtree(tmp_path / "out" / "figures")
    (tmp_path / "out" / "leaderboard.md").unlink()
    rebuild_reports(tmp_path / "out")
    assert contents(tmp_path / "out") == saved


def test_awkward_names_come_back_and_stay_inside_the_folder(awkward, awkward_names):
    results, folder = awkward
    assert_same(Results.load(folder), results)
    assert list(folder.parent.iterdir()) == [folder]
    pages = {path.name.lower() for path in (folder / "experiments").iterdir()}
    assert len(pages) == len(awkward_names)
    assert "nul.md" not in pages


def test_no_cell_is_a_formula(awkward):
    with (awkward[1] / "scores.csv").open(encoding="utf-8") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert "'=1+1" in cells
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)


@given(st.text(st.sampled_from("'=-+@ \t\r\n,;\"a1é")), st.floats())
def test_any_text_and_number_come_back(tmp_path_factory, text, number):
    row = dict.fromkeys(REQUIRED["claims"], text) | dict.fromkeys(
        ("measured", "low", "high"), number
    )
    table, path = pd.DataFrame([row | {"claim": "c"}]), tmp_path_factory.mktemp("t") / "claims.csv"
    path.write_bytes(as_csv(table))
    pd.testing.assert_frame_equal(read_table(path), table, check_exact=True)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: (text.replace("False", "FALSE") + "\n\n").encode(),
        lambda text: text.rstrip().encode(),
    ],
    ids=["bom", "utf-16", "crlf", "spreadsheet", "no-last-newline"],
)
def test_files_saved_another_way_read_the_same(stored, gallery, resave):
    for path in stored.iterdir():
        path.write_bytes(resave(path.read_text(encoding="utf-8")))
    assert_same(Results.load(stored), gallery)


def test_scores_from_a_spreadsheet_with_decimal_commas_and_remarks(stored, gallery):
    path = stored / "scores.csv"
    table = Results.load(stored).scores
    table.insert(3, "Bemerkung", ["geprüft", "1.5"] + ["neu"] * 3 + [""] * (len(table) - 5))
    text = table.to_csv(sep=";", decimal=",", index=False).replace("False", "FALSCH")
    path.write_bytes(text.encode("cp1252"))
    found = Results.load(stored).scores
    assert found["Bemerkung"][0] == "geprüft"
    pd.testing.assert_frame_equal(found.drop(columns="Bemerkung"), gallery.scores)
    assert filterbench.compare(stored, gallery).ok


def without_last_line(text):
    return "".join(text.splitlines(keepends=True)[:-1])


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("run.json", lambda text: text[:200], "not valid JSON"),
        ("run.json", lambda text: "[]", "no valid format_version"),
        ("run.json", lambda text: text.replace('version": 1', 'version": 2', 1), "upgrade"),
        ("run.json", lambda text: text.replace('"settings"', '"s"'), "gallery.settings: field"),
        ("scores.csv", lambda text: "", "no column 'experiment'"),
        ("scores.csv", lambda text: text.replace("rmse", "r", 1), "no column 'rmse'"),
        ("scores.csv", without_last_line, "is incomplete"),
        ("scores.csv", lambda text: text[:-60], r"line \d+: has \d+ fields"),
        ("scores.csv", lambda text: text.replace(",0,", ",x,", 1), "line 2: 'x' is no value"),
        ("scores.csv", lambda text: text.replace(",1,", ",0,", 1), "two rows for gallery"),
        ("scores.csv", lambda text: text.replace("r1/clim", "r1/x"), "run.json lacks"),
        ("claims.csv", lambda text: text.replace(",reproduced", ",fine"), "'fine' is no value"),
        ("claims.csv", lambda text: text + '"', "unexpected end of data"),
        ("series.csv", None, "is missing"),
    ],
)
def test_damage_is_named(stored, name, damage, message):
    path = stored / name
    if damage:
        path.write_text(damage(path.read_text(encoding="utf-8")), encoding="utf-8")
    else:
        path.unlink()
    with pytest.raises(ResultsError, match=f"{name}.*{message}"):
        Results.load(stored)


def test_a_wrong_folder_is_bad_input_and_is_not_created(command_here, tmp_path):
    done = command_here("report", "nowhere")
    assert done.returncode == 2
    assert done.stderr.startswith("error: nowhere: is not a folder")
    assert not (tmp_path / "nowhere").exists()


def test_reading_imports_nothing_that_the_files_name(results_of, tmp_path, monkeypatch):
    (tmp_path / "named_filter.py").write_text("class F: ...")
    monkeypatch.syspath_prepend(tmp_path)
    results_of({"e": {"f": {"filter": "named_filter:F", "rmse": [1]}}}).save(tmp_path / "out")
    rebuild_reports(tmp_path / "out")
    assert "named_filter" not in sys.modules
