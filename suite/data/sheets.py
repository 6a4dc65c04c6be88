"""A text file, a workbook, a DataFrame or an array, as numbered rows of cells."""

import datetime
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import InputError, suggest
from filterbench.files import numbers
from filterbench.files.rows import BadRow, Row, rows_of
from filterbench.files.text import read_text

MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000
_DELIMITERS = "\t;|, "
_COMMENT = re.compile(r"\s*(#(?!N/A$)|sep=|//)", re.IGNORECASE)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"\x93NUMPY": "a NumPy file",
}


@dataclass
class Sheet:
    source: str
    rows: list[Row]
    unit: str = "line"
    """What the rows' numbers count."""
    header: list[str] | None = None
    """If it is known without a search."""
    comments: list[Row] = field(default_factory=list)
    delimiter: str = ""
    """Empty if the numbers never were text."""
    has_times: bool = True
    """False for a DataFrame or an array that may hold the values alone."""

    def place(self, number: int) -> str:
        return f"{self.source}, {self.unit} {number}"


def read_sheet(given: Any, sheet: str | None, decimal: str | None, encoding: str | None) -> Sheet:
    if not isinstance(given, str | Path):
        return _of_frame(given)
    path = Path(given)
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if start.startswith(b"PK\x03\x04"):
        return _of_workbook(path, sheet, decimal or ".")
    for kind in (kind for mark, kind in _OTHER_FORMATS.items() if start.startswith(mark)):
        raise InputError(f"{path}: is {kind}; save it as CSV or .xlsx, or pass a DataFrame")
    if sheet is not None:
        raise InputError(f"{path}: is no workbook, so leave out data.sheet")
    return _of_text(path, encoding)


def _of_text(path: Path, encoding: str | None) -> Sheet:
    text = read_text(path, MAX_BYTES, encoding, "check --encoding", keep_bytes=not encoding)
    if text.count("\n") > MAX_ROWS + 1:
        raise InputError(f"{path}: has over {MAX_ROWS:,} lines, the limit; split it")
    if text.count("\0") > len(text) / 20 or "\0" in text[:20]:
        raise InputError(f"{path}: is not text; save it as CSV or .xlsx")
    try:
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(text[:1_000_000], candidate))
        sheet = Sheet(str(path), [], delimiter=delimiter)
        for line, cells in rows_of(text, delimiter):
            if _COMMENT.match(cells[0]):
                first = cells[0].lstrip("#/ \t")
                sheet.comments.append((line, [first] * bool(first or delimiter != " ") + cells[1:]))
            else:
                sheet.rows.append((line, cells))
    except BadRow as error:
        raise InputError(f"{path}, {error}; look for a quotation mark that is not closed") from None
    if '"' in text:
        _refuse_swallowed_lines(sheet)
    return sheet


def _refuse_swallowed_lines(sheet: Sheet) -> None:
    """A stray quotation mark in a column of remarks would take the rows below into its cell."""
    for line, cells in sheet.rows + sheet.comments:
        for lines in (cell.split("\n") for cell in cells if "\n" in cell):
            if any(each[:1].isdigit() and sheet.delimiter in each for each in lines[1:]):
                raise InputError(
                    f"{sheet.place(line - len(lines) + 1 + (not lines[-1]))}: the quotation mark "
                    f"before {lines[0][:30]!r} takes in the rows below; close it or remove it"
                )


def _fit(text: str, delimiter: str) -> tuple[int, bool]:
    """How many early rows hold a number and have one width, and whether a header has it too."""
    early = islice(rows_of(text, delimiter), 300)
    rows = [cells for _, cells in early if len(cells) > 1 and not _COMMENT.match(cells[0])]
    numeric = [any(map(numbers.looks_numeric, cells[:50])) for cells in rows]
    widths = Counter(len(cells) for cells, holds in zip(rows, numeric, strict=True) if holds)
    if not widths:
        return 0, False
    [(width, count)] = widths.most_common(1)
    headed = any(len(cells) == width for cells in rows[: numeric.index(True)])
    return count + len(widths) - 1 + headed, headed


def _of_workbook(path: Path, name: str | None, decimal: str) -> Sheet:
    import openpyxl  # only who has a workbook waits for it

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(part.file_size for part in archive.infolist())
        if size > 2 * MAX_BYTES:
            raise InputError(f"{path}: unpacks to over {2 * MAX_BYTES / 1e6:g} MB; save it as CSV")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it does not know
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            found = {}
            for page in book.worksheets:
                if name is None or page.title.casefold() == name.casefold():
                    page.reset_dimensions()  # which some programs state wrongly
                    found[page.title] = _rows_of_page(page.iter_rows(values_only=True), decimal)
    except InputError:
        raise
    except Exception as error:
        problem = f"is no .xlsx workbook that can be read ({error})"
        raise InputError(f"{path}: {problem}; save it again as .xlsx or CSV") from None
    if not found:
        raise InputError(f"{path}: has no sheet {name!r}; {suggest(str(name), book.sheetnames)}")
    filled = {title: rows for title, rows in found.items() if _holds_numbers(rows)} or found
    if len(filled) > 1:
        raise InputError(f"{path}: has the sheets {', '.join(filled)}; name one in data.sheet")
    [(title, rows)] = filled.items()
    source = f"{path}, sheet {title}" if len(book.sheetnames) > 1 else str(path)
    return Sheet(source, rows, "row")


def _holds_numbers(rows: list[Row]) -> bool:
    return any(numbers.looks_numeric(cell) for _, cells in rows[:100] for cell in cells)


def _rows_of_page(values: Any, decimal: str) -> list[Row]:
    rows = [(at, [_text(value, decimal) for value in row]) for at, row in enumerate(values, 1)]
    width = max((len(cells) for _, cells in rows), default=0)
    return [(at, cells + [""] * (width - len(cells))) for at, cells in rows if any(cells)]


def _text(value: Any, decimal: str = ".") -> str:
    if value is None or value is pd.NA or value is pd.NaT or value is np.ma.masked:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return repr(float(value)).replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return _text(value.start_time) if isinstance(value, pd.Period) else str(value)


def _of_frame(given: Any) -> Sheet:
    source = "the DataFrame" if isinstance(given, pd.DataFrame | pd.Series) else "the array"
    try:
        frame = pd.DataFrame(given)
    except (ValueError, TypeError) as error:
        remedy = "give a file, a DataFrame, or an array with a row for each cycle"
        raise InputError(f"observations: {error}; {remedy}") from None
    if len(frame) > MAX_ROWS:
        raise InputError(f"{source}: has over {MAX_ROWS:,} rows, the limit; split it")
    index = frame.index
    counts = index.name is None and isinstance(index, pd.RangeIndex)
    if not counts:
        names = ["" if name is None else name for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    columns = [[*map(_text, column.tolist())] for _, column in frame.items()]
    rows = list(enumerate(map(list, zip(*columns, strict=True))))
    return Sheet(source, rows, "row", [str(name) for name in frame], has_times=not counts)
