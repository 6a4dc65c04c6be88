"""A CSV file of observations: a header, a first column of times, and a column for each quantity."""

import re
from collections.abc import Iterator
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np
import pandas as pd

from filterbench.data.times import BadTime, looks_like_time, read_times
from filterbench.errors import InputError
from filterbench.files import numbers
from filterbench.files.rows import BadRow, Row, rows_of
from filterbench.files.text import read_text

MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000
_DELIMITERS = "\t;|, "


def read_observations(
    path: Path, quantities: int, decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """A column for each quantity, indexed by time; NaN marks what is missing."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal {decimal}: give . or ,")
    text = read_text(
        path, MAX_BYTES, encoding, "save it as UTF-8, or give --encoding, as in cp1252"
    )
    if text.count("\n") > MAX_ROWS + 1:
        raise InputError(f"{path}: has over {MAX_ROWS:,} lines, the limit; split it")
    if text.startswith("PK\x03\x04") or "\0" in text:
        raise InputError(f"{path}: is not text; save the sheet as CSV")
    try:
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(text, candidate, quantities))
        header, rows = _table(path, list(_rows(text, delimiter)), quantities)
    except BadRow as error:
        raise InputError(f"{path}, {error}; look for a quotation mark that is not closed") from None
    cells = [[numbers.tidy(cell) for cell in row] for _, row in rows]
    mark = decimal or _decimal_mark(path, rows, cells, delimiter)
    values = np.full((len(rows), quantities), np.nan)
    for place, (line, row) in enumerate(rows):
        for column, cell in enumerate(cells[place][1:]):
            if cell in numbers.MISSING:
                continue
            if (value := numbers.number(cell, mark)) is None:
                raise InputError(
                    f"{path}, line {line}: {row[column + 1].strip()[:40]!r} is not a finite number "
                    f"with the decimal mark {mark!r}; mend it, or leave the cell empty"
                )
            values[place, column] = value
    try:
        times = read_times([row[0] for _, row in rows], mark)
    except BadTime as fault:
        raise InputError(f"{path}, line {rows[fault.row][0]}: {fault}") from None
    return pd.DataFrame(values, times, [name.strip() for name in header[1:]])


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Without comments."""
    return (row for row in rows_of(text, delimiter) if not re.match(r"(?i)\s*(#|sep=)", row[1][0]))


def _fit(text: str, delimiter: str, quantities: int) -> tuple[int, int]:
    """How many early rows read as a time and numbers; then, how many have the right width."""
    early = islice(_rows(text[:5_000_000], delimiter), 60)
    rows = [list(dropwhile(lambda cell: not cell.strip(), row)) for _, row in early]
    readable = [
        row for row in rows if len(row) > 1 and looks_like_time(row[0]) and _all_values(row[1:])
    ]
    return len(readable), sum(len(row) == quantities + 1 for row in rows)


def _all_values(cells: list[str]) -> bool:
    return all(
        numbers.looks_numeric(cell) or numbers.tidy(cell) in numbers.MISSING for cell in cells
    )


def _table(path: Path, rows: list[Row], quantities: int) -> tuple[list[str], list[Row]]:
    """The header and the data. Title rows and wholly empty columns at the sides are dropped."""
    while rows and all(not row[0].strip() for _, row in rows):
        rows = [(line, row[1:]) for line, row in rows]

    timed = (at for at, (_, row) in enumerate(rows) if len(row) > 1 and looks_like_time(row[0]))
    first = next(timed, None)
    if first is None:
        raise InputError(
            f"{path}: has no row that starts with a time and goes on with values; give a header, "
            f"then rows of exactly the time and {quantities} observed"
        )
    while first and all(map(numbers.looks_numeric, rows[first - 1][1][1 : quantities + 1])):
        first -= 1  # numbers are no header: that is data with a bad time, to be reported below
    if not first:
        raise InputError(f"{path}, line {rows[0][0]}: holds data; add a header of names above it")
    width, table = quantities + 1, []
    for line, row in rows[first - 1 :]:
        if len(row) < width or any(cell.strip() for cell in row[width:]):
            used = max(place for place, cell in enumerate(row, 1) if cell.strip())
            raise InputError(
                f"{path}, line {line}: has {len(row) if len(row) < width else used} columns, "
                f"but the experiment needs {width}: the time, and {quantities} observed"
            )
        table.append((line, row[:width]))
    return table[0][1], table[1:]


def _decimal_mark(path: Path, rows: list[Row], cells: list[list[str]], delimiter: str) -> str:
    if mark := numbers.evident_mark(
        cell
        for row in cells
        for cell in row[not numbers.looks_numeric(row[0]) or row[0].count(".") > 1 :]
    ):
        return mark
    for (line, _), row in zip(rows, cells, strict=True):
        for cell in filter(numbers.is_ambiguous, row):
            if delimiter != "," or "," in cell:
                raise InputError(
                    f"{path}, line {line}: {cell} may be a decimal or a thousand times that; "
                    "give --decimal . or --decimal ,"
                )
    return "."
