"""An .xlsx workbook: the sheet that holds the table, and the formulas that were never computed."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any

from filterbench.data.tables.cells import (
    MAX_BYTES,
    MAX_CELLS,
    MAX_ROWS,
    Sheet,
    cell_text,
    require_size,
    require_unpacked_size,
)
from filterbench.errors import InputError, suggest
from filterbench.files import numbers
from filterbench.files.rows import Row

_MAX_UNPACKED = 2 * MAX_BYTES  # most of it is markup
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_VALUE_END = re.compile(rb"</(?:\w+:)?(?:v|is)>")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_COMPUTE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def read_workbook(content: bytes, path: Path, name: str | None) -> Sheet:
    """The sheet of that `name`, or else the only one that holds numbers."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        has_formulas, is_stale = _inspect_markup(archive, path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that openpyxl does not know
        worksheets = _worksheets(content, results=True)
        title = _choose_title(worksheets, name, path)
        source = f"{path}, sheet {title}" if len(worksheets) > 1 else str(path)
        rows = _filled_rows(worksheets[title], source)
        uncomputed = set()
        if has_formulas:
            uncomputed = _uncomputed_formulas(
                worksheets[title], _worksheets(content, results=False)[title], is_stale
            )
    return Sheet(source, _rectangle(rows, uncomputed, source), "row", uncomputed=uncomputed)


def _inspect_markup(archive: zipfile.ZipFile, path: Path) -> tuple[bool, bool]:
    """Whether it has formulas, and whether it asks to have them computed when it is opened.

    The limits are checked here, on the markup, because parsing a million rows takes a minute.
    """
    size = sum(part.file_size for part in archive.infolist())
    require_unpacked_size(path, size, _MAX_UNPACKED, "save it as CSV")
    has_formulas = is_stale = False
    for name in archive.namelist():
        if name.endswith("workbook.xml"):
            is_stale = bool(_COMPUTE_ON_OPENING.search(archive.read(name)))
        elif re.search(r"worksheets/[^/]+\.xml$", name):
            markup = archive.read(name)
            filled = sum(1 for row in _ROW_END.split(markup) if _VALUE_END.search(row))
            require_size(path, filled - 1)  # less a header
            has_formulas = has_formulas or bool(_FORMULA.search(markup))
    return has_formulas, is_stale


def _worksheets(content: bytes, results: bool) -> dict[str, Any]:
    """Open the worksheets, by title. With `results`, a formula's cell gives its stored result."""
    import openpyxl  # slow to import, and rarely needed

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
    worksheets: dict[str, Any] = {worksheet.title: worksheet for worksheet in book.worksheets}
    for worksheet in worksheets.values():
        worksheet.reset_dimensions()  # which some programs state wrongly
    return worksheets


def _choose_title(worksheets: dict[str, Any], name: str | None, path: Path) -> str:
    if name is None:
        titles = [
            title for title, worksheet in worksheets.items() if _holds_numbers(worksheet)
        ] or list(worksheets)
    else:
        titles = [title for title in worksheets if title.casefold() == name.casefold()]
    if not titles:
        raise InputError(f"{path}: has no sheet {name!r}; {suggest(str(name), worksheets)}")
    if len(titles) > 1:
        raise InputError(f"{path}: has the sheets {', '.join(titles)}; name one in data.sheet")
    return titles[0]


def _holds_numbers(worksheet: Any) -> bool:
    early = worksheet.iter_rows(max_row=500, values_only=True)
    return any(numbers.looks_numeric(cell) for values in early for cell in _cells(values))


def _cells(values: tuple[Any, ...]) -> list[str]:
    """Stop at the last filled cell, since formatting alone may reach far to the right."""
    cells: list[str] = []
    remaining = len(values) - values.count(None)
    while remaining:
        value = values[len(cells)]
        cells.append(cell_text(value))
        if value is not None:
            remaining -= 1
    return cells


def _filled_rows(worksheet: Any, source: str) -> dict[int, list[str]]:
    rows, count = {}, 0
    for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
        if any(cells := _cells(values)):
            rows[number] = cells
            count += len(cells)
            require_size(source, number - 1, count)
        elif number > 2 * MAX_ROWS:  # past the end of any spreadsheet
            require_size(source, number)
    return rows


def _uncomputed_formulas(results: Any, formulas: Any, is_stale: bool) -> set[tuple[int, int]]:
    """A program that writes a formula stores no result for it, or stores 0 for every one."""
    absent = set()
    by_column = defaultdict(list)
    for result_row, formula_row in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
        for result, formula in zip(result_row, formula_row, strict=True):
            if formula.data_type != "f":
                continue
            place = (result.row, result.column - 1)
            if result.value is None and result.data_type == "n":  # and not an empty text
                absent.add(place)
            elif is_stale:
                by_column[result.column].append((place, _is_zero(result)))
    zeros = [cells for cells in by_column.values() if all(is_zero for _, is_zero in cells)]
    return absent | {place for cells in zeros for place, _ in cells}


def _is_zero(cell: Any) -> bool:
    return cell.value == 0 or (cell.is_date and str(cell.value) in ("00:00:00", "0:00:00"))


def _rectangle(
    rows: dict[int, list[str]], uncomputed: set[tuple[int, int]], source: str
) -> list[Row]:
    """Fill in the empty rows and cells. An uncomputed formula counts as 0 for the layout."""
    for number, column in uncomputed:
        cells = rows.setdefault(number, [])
        cells += [""] * (column + 1 - len(cells))
        cells[column] = "0"
    if not rows:
        return []
    widest = max(rows, key=lambda number: len(rows[number]))
    width, height = len(rows[widest]), max(rows)
    if width * height > MAX_CELLS:
        raise InputError(
            f"{source}, row {widest}: has a cell in column {width:,}, which takes its {height:,} "
            f"rows over the limit of {MAX_CELLS:,} cells; remove the columns that are not needed"
        )
    padded = ((number, rows.get(number, [])) for number in range(1, height + 1))
    return [(number, cells + [""] * (width - len(cells))) for number, cells in padded]
