"""Where a sheet's table is: below any title and its header, and above any footer."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from filterbench.data.dates import looks_like_date
from filterbench.data.remarks import Remarks, quoted
from filterbench.data.sheets import Sheet
from filterbench.errors import InputError
from filterbench.files import numbers
from filterbench.files.rows import Row
from filterbench.files.text import is_spelled

_SEARCHED = 500  # rows, within which the table must begin


@dataclass(frozen=True)
class Layout:
    header: list[str]
    """Empty names for a table without one."""
    header_at: int
    rows: list[Row]


def is_time(cell: str) -> bool:
    return numbers.looks_numeric(cell) or looks_like_date(cell)


def _is_value(cell: str) -> bool:
    return numbers.looks_numeric(cell) or numbers.tidy(cell) in numbers.MISSING


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.strip()]


def find_layout(sheet: Sheet, names: Sequence[str], remarks: Remarks) -> Layout:
    """`names` are columns that the header is known to have."""
    rows = sheet.rows
    if not rows:
        raise InputError(f"{sheet.source}: has no row of data; give a row for each cycle")
    if sheet.header is not None:
        return Layout(sheet.header, 0, rows)
    first = _first_of_data(sheet)
    above = [row for row in sheet.comments if row[0] < rows[first][0]] + rows[: first + 1]
    named = (row for row in above if names and all(_has(row[1], name) for name in names))
    header = next(named, None) or _header_by_looks(sheet, first)
    if header is rows[first]:
        first += 1
    data = rows[first : _past_the_data(rows, first)]
    if not data:
        raise InputError(f"{sheet.place(rows[-1][0])}: no row of data follows this; add some")
    _mention(sheet, [row for row in rows[:first] if row is not header], "above", remarks)
    _mention(sheet, rows[first + len(data) :], "below", remarks)
    if within := [row for row in sheet.comments if row[0] > data[0][0]]:
        remarks.note(f"{_span(sheet, within)}: comments are not read.")
    width = len(data[0][1])
    if header is None:
        remarks.note("It has no header, so its first row is read as data.")
        return Layout([""] * width, data[0][0], data)
    # R writes no name for its row numbers.
    lacks_index = len(header[1]) == width - 1 and data[0][1][0] == "1" and sheet.delimiter == " "
    return Layout([""] * lacks_index + [name.strip() for name in header[1]], header[0], data)


def _has(cells: Sequence[str], name: str) -> bool:
    return any(is_spelled(cell, name) for cell in cells)


def _first_of_data(sheet: Sheet) -> int:
    early = [cells for _, cells in sheet.rows[:_SEARCHED]]
    counts = [sum(map(is_time, cells[:30])) for cells in early]
    least = min(max(counts), 2)
    if not least:
        line, cells = sheet.rows[min(len(early) - 1, 1)]
        raise InputError(
            f"{sheet.place(line)}: {quoted(sheet.delimiter.join(cells))} holds no time and no "
            "number; give a header, and then a row for each cycle with a time and the values"
        )
    likely = [at for at, count in enumerate(counts) if count >= least]
    [(width, _)] = Counter(len(early[at]) for at in reversed(likely)).most_common(1)
    first = next(at for at in likely if len(early[at]) == width)
    # Data with a bad time or a bad value must be reported, and never taken for a header.
    while first and _is_spoiled_data(early[first - 1], early[first], early[: first - 1]):
        first -= 1
    return first


def _is_spoiled_data(cells: list[str], below: list[str], above: list[list[str]]) -> bool:
    if len(cells) > 1 and is_time(cells[0]) and (len(_filled(cells)) > 1 or above):
        return True
    if len(cells) != len(below) or len(cells) < 2:
        return False
    at = next((at for at, cell in enumerate(below) if is_time(cell)), 0)
    under_header = bool(above) and len(_filled(above[-1])) >= len(_filled(below)) > 1
    numeric = [cell for cell, other in zip(cells, below, strict=True) if is_time(other)][1:]
    has_values = bool(_filled(numeric)) and all(map(_is_value, numeric)) and not _is_units(cells)
    return is_time(cells[at]) or has_values or (under_header and cells[at].strip()[:1].isdigit())


def _is_units(cells: list[str]) -> bool:
    """Such a row has nothing for the time, and no number."""
    return numbers.tidy(cells[0]) in numbers.MISSING and not any(map(is_time, cells))


def _header_by_looks(sheet: Sheet, first: int) -> Row | None:
    rows, (line, cells) = sheet.rows, sheet.rows[first]
    if (
        first > 1
        and _is_units(rows[first - 1][1])
        and len(_filled(rows[first - 2][1])) == len(cells)
    ):
        return rows[first - 2]
    if first and len(_filled(rows[first - 1][1])) >= max(
        len(_filled(cells)) - 1, min(len(cells), 2)
    ):
        return rows[first - 1]
    below = [row for _, row in rows[first + 1 : first + 3]]
    if below and len(below[0]) == len(cells):
        at = next((at for at, cell in enumerate(below[0]) if is_time(cell)), 0)
        if not (is_time(cells[at]) or cells[at].strip()[:1].isdigit()):
            return rows[first]  # with numbers for names
    if first and len(rows[first - 1][1]) == len(cells):
        return rows[first - 1]  # with few names
    for comment in [row for row in sheet.comments if row[0] < line][-2:][::-1]:
        if len(comment[1]) == len(cells):
            return comment
    if first and not sheet.delimiter:
        return rows[first - 1]
    if len(cells) > 1 and cells == [*map(str, range(len(cells)))] and below:
        times = [row[0].strip() for row in below]
        if all(map(str.isdigit, times)) and 0 < 2 * int(times[0]) == int(times[-1]):
            raise InputError(
                f"{sheet.place(line)}: {quoted(sheet.delimiter.join(cells))} may be a header or "
                "a row of data; put names above it or in its place"
            )
        return rows[first]
    return None


def _past_the_data(rows: list[Row], first: int) -> int:
    """A footer's time column holds words. A row with a spoiled time is left, to be reported."""
    model = rows[min(first, len(rows) - 1)][1]
    at, past = next((at for at, cell in enumerate(model) if is_time(cell)), 0), len(rows)
    while past > first + 1:
        cells = rows[past - 1][1]
        time = cells[at].strip() if at < len(cells) else ""
        lone = len(filled := _filled(cells)) == 1 and len(model) > 1 and " " in filled[0].strip()
        words = not time[:1].isdigit() and (time or not all(map(_is_value, filled)))
        if is_time(time) or not (lone or words) or len(model) == 1:
            break
        past -= 1
    return past


def _span(sheet: Sheet, rows: Sequence[Row]) -> str:
    first, last = rows[0][0], rows[-1][0]
    unit = sheet.unit.capitalize()
    return f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"


def _mention(sheet: Sheet, rows: Sequence[Row], side: str, remarks: Remarks) -> None:
    if rows:
        numeric = [row for row in rows if any(map(numbers.looks_numeric, row[1]))]
        example = quoted(" ".join(_filled((numeric or rows)[0][1])))
        text = f"{_span(sheet, rows)}, {side} the table, not read: {example}."
        (remarks.warn if numeric and side == "below" else remarks.note)(text)
