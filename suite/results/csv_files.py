"""The result tables as CSV. Names stay text, and numbers come back to the last bit."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import InputError, ResultsError
from filterbench.files import numbers
from filterbench.files.rows import BadRow, rows_of
from filterbench.files.text import read_text, readable
from filterbench.metrics.catalogue import Catalogue

REMEDY = "restore the file, or run the experiments again"
_NAMES = ["experiment", "setting", "entry"]
_RUNS = [*_NAMES, "replicate", "status", "note", "diverged", "reused"]
_WORDS = ["origin", "target", "verdict", "expected", "quantity", "says", "source", "reason", "note"]
REQUIRED = {
    "scores": [*_RUNS, "filter", "rmse", "seconds", "seconds_per_cycle", "evaluations"],
    "claims": ["experiment", "claim", "measured", "low", "high", *_WORDS],
    "diagnostics": _RUNS,
    "series": [*_NAMES, "series", "x", "y", "value", "low", "high"],
}
_TEXT = {*_NAMES, *_WORDS, "claim", "filter", "status", "series", "role", "statement"}
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False, "1.0": True, "0.0": False}
_BOOLEANS |= dict.fromkeys(
    ("1,0", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "sant", "prawda"), True
)
_BOOLEANS |= dict.fromkeys(("0,0", "falsch", "faux", "falso", "onwaar", "falskt", "fałsz"), False)
_MISSING = {"", "NA", "N/A", "#N/A", "NULL", "null", "None"}

# A spreadsheet runs text that starts like this as a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NEGATIVE_TARGET = re.compile(r"-[\d.e+-]+ (±|to) [\d.e+-]+%?")


def as_csv(table: pd.DataFrame) -> bytes:
    """Write a table as UTF-8, so that no spreadsheet runs any of its text as a formula."""
    columns: dict[str, Any] = {}
    has_return = False
    for name, column in table.items():
        cells: Any = column.array
        if name in _TEXT or _holds_text(column):
            codes, distinct = pd.factorize(cells)
            texts = [_escape_formula(value) for value in distinct]
            cells = np.array([*texts, None], dtype=object)[codes]  # a missing cell has the code −1
            has_return |= any("\r" in text for text in texts)
        elif column.dtype == np.float64:
            cells = column.to_numpy(object)  # Python prints them faster
        columns[_escape_formula(name)] = cells
    # Fields are quoted only for the characters of the line ending, and a name may hold a lone CR.
    text = pd.DataFrame(columns).to_csv(index=False, lineterminator="\r\n" if has_return else "\n")
    return text.encode(errors="replace")


def _holds_text(column: "pd.Series[Any]") -> bool:
    return pd.api.types.infer_dtype(column) == "string"


def _escape_formula(text: Any) -> str:
    text = str(text).replace("\0", "\ufffd")
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE_TARGET.fullmatch(text) else text


def _unescape_formula(text: str) -> str:
    return text[1:] if text[:1] == "'" and _FORMULA.match(text[1:]) else text


def read_stored(path: Path) -> str:
    if not path.exists():
        raise ResultsError(f"{path}: is missing; {REMEDY}")
    try:
        return readable(
            read_text(path, None, keep_endings=True, keep_bytes=path.name == "scores.csv")
        )
    except InputError as error:
        raise ResultsError(str(error)) from None


def read_table(path: Path) -> pd.DataFrame:
    """Read one of a run's tables, even after a spreadsheet has saved it. Raises ResultsError."""
    lines, rows = _rows(path)
    header = [_unescape_formula(name.strip()) for name in rows[0]] if rows else []
    if missing := [name for name in REQUIRED[path.stem] if name not in header]:
        raise ResultsError(f"{path}: its first line names no column {missing[0]!r}; {REMEDY}")
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise ResultsError(f"{path}: has the column {twice[0]!r} twice; {REMEDY}")
    for line, row in zip(lines, rows, strict=True):
        if len(row) != len(header):
            raise ResultsError(
                f"{path}, line {line}: has {len(row)} fields, not {len(header)}; {REMEDY}"
            )
    # A nameless column is an index that some program added.
    given = {
        name: cells[1:] for name, cells in zip(header, zip(*rows, strict=True), strict=True) if name
    }
    remarks = {
        name for name, cells in given.items() if _is_users_text_column(name, cells, path.stem)
    }
    numeric = (cells for name, cells in given.items() if name not in _TEXT | remarks)
    mark = numbers.evident_mark(cell.strip().lower() for cells in numeric for cell in cells)
    columns = {}
    for name, cells in given.items():
        try:
            columns[name] = _as_text(cells) if name in remarks else _parse_column(name, cells, mark)
        except (ValueError, KeyError, OverflowError):
            line, cell = next(
                pair for pair in zip(lines[1:], cells, strict=True) if _is_bad(name, pair[1], mark)
            )
            raise ResultsError(
                f"{path}, line {line}: {cell[:40]!r} is no value for {name}; {REMEDY}"
            ) from None
    return pd.DataFrame(columns)


def _rows(path: Path) -> tuple[list[int], list[list[str]]]:
    """The rows that hold anything, and the line on which each ends."""
    text = read_stored(path)
    delimiter = max(",;\t", key=text.lstrip()[:200].splitlines()[0].count) if text.strip() else ","
    try:
        found = list(rows_of(text, delimiter, exact=True))
    except BadRow as error:
        raise ResultsError(f"{path}, {error}; {REMEDY}") from None
    return [line for line, _ in found], [row for _, row in found]


def _is_users_text_column(name: str, cells: Sequence[str], table: str) -> bool:
    """Whether a user added this column of text. A damaged column of ours is refused instead."""
    if name in {*_TEXT, *REQUIRED[table], *Catalogue.for_reading({}).records}:
        return False
    filled = [cell for cell in cells if cell not in _MISSING]
    words = [cell for cell in set(filled) if _is_bad(name, cell, ".") and _is_bad(name, cell, ",")]
    return bool(words) and 2 * np.isin(filled, words).sum() >= len(filled)


def _as_text(cells: Sequence[str]) -> Any:
    plain = {cell: _unescape_formula(cell) for cell in set(cells)}
    return pd.Series([plain[cell] for cell in cells], dtype=str)


def _parse_column(name: str, cells: Sequence[str], mark: str | None) -> Any:
    if name in _TEXT:
        return _as_text(cells)
    if name in {"diverged", "reused"}:
        return np.array([_BOOLEANS[cell.strip().lower()] for cell in cells], dtype=bool)
    if name == "lost":  # unknown for a run that failed or was skipped
        known = [None if cell in _MISSING else _BOOLEANS[cell.strip().lower()] for cell in cells]
        return pd.array(known, dtype="boolean")
    if name == "replicate":
        return np.array([int(cell) for cell in cells], dtype=np.int64)
    return np.array([np.nan if cell in _MISSING else _number(cell, mark) for cell in cells])


def _number(cell: str, mark: str | None) -> float:
    if "," not in cell and not (mark == "," and numbers.is_ambiguous(cell)):
        return float(cell)
    # Without any other sign of the mark, a comma is a decimal one: we never group digits.
    found = numbers.number(numbers.tidy(cell), mark or ",")
    if found is None or "," not in cell:
        raise ValueError(cell)
    return found


def _is_bad(name: str, cell: str, mark: str | None) -> bool:
    try:
        _parse_column(name, [cell], mark)
    except (ValueError, KeyError, OverflowError):
        return True
    return False
