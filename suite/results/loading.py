"""Reading a result folder, and checking that its files are whole and belong together."""

import json
from pathlib import Path
from typing import Any, get_args

import pandas as pd
from pydantic import ValidationError

from filterbench.errors import ResultsError
from filterbench.results.csv_files import REMEDY, REQUIRED, read_stored, read_table
from filterbench.results.folder import reading
from filterbench.results.replacing import BACKUP
from filterbench.scoring import expectations
from filterbench.scoring.records import FORMAT_VERSION, RunRecord, own_name
from filterbench.scoring.statements import with_roles
from filterbench.spec.schema.claims import Role

VERDICTS = ("reproduced", "not reproduced", "inconclusive", "error", "skipped")
_CHOICES = {
    "status": ("ok", "diverged", "failed", "skipped"),
    "verdict": VERDICTS,
    "expected": VERDICTS,
    "role": get_args(Role),
}
_KEYS = {
    "scores": ["experiment", "entry", "replicate"],
    "diagnostics": ["experiment", "entry", "replicate"],
    "claims": ["experiment", "claim"],
    "series": ["experiment", "entry", "series", "x", "y"],
}


def read_folder(folder: Path) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return the tables by name, and the content of run.json. Raises ResultsError."""
    try:
        if not any((folder / name).exists() for name in ("run.json", "scores.csv", BACKUP)):
            problem = "holds no results" if folder.is_dir() else "is not a folder"
            raise ResultsError(f"{folder}: {problem}; name the --out folder of `filterbench run`")
        with reading(folder) as whole:
            run, record = _read_run(whole / "run.json")
            tables = {name: read_table(whole / f"{name}.csv") for name in REQUIRED}
    except OSError as error:
        raise ResultsError(f"{folder}: cannot be read ({error.strerror})") from None
    tables["claims"] = with_roles(tables["claims"])
    for name, table in tables.items():
        if fault := _inconsistency(name, table, record):
            raise ResultsError(f"{folder / f'{name}.csv'}: {fault}; {REMEDY}")
    return tables, {key: value for key, value in run.items() if key != "rows"}


def _read_run(path: Path) -> tuple[dict[str, Any], RunRecord]:
    try:
        run = json.loads(read_stored(path))
    except (ValueError, RecursionError) as error:
        raise ResultsError(f"{path}: is not valid JSON ({error}); {REMEDY}") from None
    version = run.get("format_version") if isinstance(run, dict) else None
    if not isinstance(version, int) or version < 1:
        raise ResultsError(f"{path}: has no valid format_version; {REMEDY}")
    if version > FORMAT_VERSION:
        raise ResultsError(
            f"{path}: has format_version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads; upgrade filterbench"
        )
    try:
        return run, RunRecord.model_validate(run)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise ResultsError(f"{path}: {key}: {first['msg'].lower()}; {REMEDY}") from None


def _values_in(table: pd.DataFrame, column: str) -> set[str]:
    cells = set(table[column])
    if column == "expected":
        return {verdict for cell in cells for verdict in expectations.from_cell(cell)}
    return cells


def _inconsistency(name: str, table: pd.DataFrame, run: RunRecord) -> str | None:
    """Describe the first way in which a table contradicts itself or run.json, if any."""
    written = run.rows.get(name, len(table))
    if len(table) != written:
        state = "is incomplete" if len(table) < written else "was changed"
        return f"{state}: it has {len(table)} rows, and run.json says {written}"
    twice = table[table.duplicated(_KEYS[name])]
    if len(twice):
        return f"has two rows for {', '.join(map(str, twice.iloc[0][_KEYS[name]]))}"
    columns = [*REQUIRED[name], "role"] if name == "claims" else REQUIRED[name]
    for column, choices in _CHOICES.items():
        if column in columns and (odd := _values_in(table, column) - set(choices)):
            return f"{min(odd)!r} is no value for {column}"
    if unknown := set(table["experiment"].unique()) - set(run.experiments):
        return f"has the experiment {min(unknown)!r}, which run.json lacks"
    if name == "claims":
        return None
    parts = table[["experiment", "setting", "entry"]].drop_duplicates()
    for experiment, setting, entry in parts.itertuples(index=False):
        found = run.experiments[experiment].settings.get(setting)
        entries = list(found.entries) if found and name != "diagnostics" else []
        diagnostics = list(found.diagnostics) if found and name != "scores" else []
        if own_name(setting, entry) not in entries + diagnostics:
            return f"has the entry {entry!r} in {experiment}, which run.json lacks"
    return None
