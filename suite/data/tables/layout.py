"""Where a sheet's table is: below any title and its header, and above any footer."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from filterbench.data.tables.cells import Sheet
from filterbench.data.tables.dates import looks_like_date
from filterbench.data.tables.headers import aligned_names, has_names, position_in
from filterbench.data.tables.remarks import Remarks, quote
from filterbench.errors import InputError
from filterbench.files import numbers
from filterbench.files.rows import Row
from filterbench.spec.schema.data import Data

_SEARCHED_ROWS = 500  # rows, within which the table must begin
_COLUMN_FORMAT = re.compile(r"\d+[sdn]")  # under the header of an RDB file
_INFINITY = re.compile(r"(?i)\s*[+-]?inf(inity)?\s*")
_BAD_VALUE = re.compile(r"(?i)\s*([<>~]\s*[\d.,]+|[+-]?(\d+[.,]\d+[^\d\s]|inf))\s*")
_MALFORMED_NUMBER = re.compile(r"^\s*([-+<>=~]?\d|#)|\d[.,]\d")


@dataclass(frozen=True)
class TableLayout:
    header: list[str]
    """Empty names for a table without one."""
    header_at: int
    rows: list[Row]
    empty_rows: list[Row] = field(default_factory=list)
    """Those of the table that hold only missing values. They are not among the `rows`."""


def is_time(cell: str) -> bool:
    """Whether the cell could be a time: a number, a date or a time of day."""
    return numbers.looks_numeric(cell) or looks_like_date(cell)


def _is_value(cell: str) -> bool:
    return (
        numbers.looks_numeric(cell) or numbers.is_missing(cell) or bool(_INFINITY.fullmatch(cell))
    )


def _filled_cells(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.strip()]


def find_layout(sheet: Sheet, data: Data, remarks: Remarks) -> TableLayout:
    """The header and the rows of data. Each row that is set aside is mentioned in `remarks`."""
    if sheet.header is not None and sheet.rows:
        return TableLayout(sheet.header, 0, sheet.rows)
    missing = numbers.MISSING | {str(each).strip().lower() for each in data.listed("missing")}
    missing = {word for word in missing if not numbers.looks_numeric(word)}
    rows: list[Row] = []
    empty_rows: list[Row] = []
    for row in sheet.rows:
        is_empty = all(cell.strip().lower() in missing for cell in row[1])
        (empty_rows if is_empty else rows).append(row)
    if not (rows or data.header_row):
        raise InputError(f"{sheet.source}: has no row of data; give a row for each cycle")
    header, first = _header_and_start(sheet, rows, data)
    if first >= len(rows):
        last = header or rows[-1]
        raise InputError(f"{sheet.place(last[0])}: no row of data follows this; add some")
    table = rows[first : _footer_start(rows, first)]
    above, below = rows[:first], rows[first + len(table) :]
    _report_unread_rows(sheet, [row for row in above if row is not header], below, remarks)
    top = max((row[0] for row in [*above, header] if row), default=0)
    _report_comments(sheet, table, top, remarks)
    bottom = below[0][0] if below else sheet.rows[-1][0] + 1
    empty_rows = [row for row in empty_rows if top < row[0] < bottom]
    if header is None:
        remarks.note("It has no header, so its first row is read as data.")
        return TableLayout([""] * len(table[0][1]), table[0][0], table, empty_rows)
    if data.header_row is None and len(header[1]) == 1 and _BAD_VALUE.fullmatch(header[1][0]):
        remarks.warn(
            f"{sheet.span([header])}: {quote(header[1][0])} is taken as the header, though it "
            "looks like a value. Confirm that with data.header_row, or set that to 0."
        )
    return TableLayout(
        aligned_names(sheet, header, table, data, remarks), header[0], table, empty_rows
    )


def _header_and_start(sheet: Sheet, rows: list[Row], data: Data) -> tuple[Row | None, int]:
    """The header, and the index in `rows` of the first row of data."""
    if data.header_row == 0:
        return None, 0
    if data.header_row is not None:
        header = next((row for row in rows + sheet.comments if row[0] == data.header_row), None)
        if header is None:
            raise InputError(
                f"{sheet.place(data.header_row)}: is empty, skipped or past the end, and "
                "data.header_row names it; count from the top of the file, from 1"
            )
        return header, _first_below(sheet, rows, header)
    first = _first_of_data(sheet, rows)
    names = [name for each in data.named.values() for name in each]
    width = len(rows[first][1])
    certain = [name for name in names if position_in(name, width) is None]
    comments = [row for row in sheet.comments if row[0] < rows[first][0]]
    if certain:
        words = any(not is_time(name) for name in certain)
        searched = comments + rows[: _SEARCHED_ROWS if words else first + 1]
        header = next((row for row in searched if has_names(row[1], certain)), None)
        if header is not None:
            return header, _first_below(sheet, rows, header)
    header = _guess_header(sheet, rows, first, comments)
    if header is None and names and has_names(rows[first][1], names):
        raise _header_or_data(sheet, rows[first])
    return header, first + 1 if header is rows[first] else first


def _header_or_data(sheet: Sheet, row: Row) -> InputError:
    return InputError(
        f"{sheet.place(row[0])}: {quote((sheet.delimiter or ' ').join(row[1]))} may be a header "
        f"or a row of data; set data.header_row to {row[0]}, or to 0 for no header"
    )


def _first_below(sheet: Sheet, rows: list[Row], header: Row) -> int:
    """Rows of units or of formats may lie between a header and its data."""
    past = bisect_right(rows, header[0], key=lambda row: row[0])
    if past == len(rows):
        return past
    # The header's names, which may be numbers, must not be taken for data.
    nameless = (header[0], ["name"] * len(header[1]))
    return past + max(_first_of_data(sheet, [nameless, *rows[past : past + _SEARCHED_ROWS]]) - 1, 0)


def _first_of_data(sheet: Sheet, rows: list[Row]) -> int:
    """Find the first row that holds times or numbers and has the usual width of such rows."""
    early = [cells for _, cells in rows[:_SEARCHED_ROWS]]
    counts = [sum(map(is_time, cells[:30])) for cells in early]
    least = min(max(counts), 2)
    if not least:
        line, cells = rows[min(len(early) - 1, 1)]
        raise InputError(
            f"{sheet.place(line)}: {quote((sheet.delimiter or ' ').join(cells))} holds no time "
            "and no number; give a header, and then a row for each cycle with a time and the values"
        )
    likely = [at for at, count in enumerate(counts) if count >= least]
    [(width, _)] = Counter(len(early[at]) for at in reversed(likely)).most_common(1)
    first = next(at for at in likely if len(early[at]) == width)
    example_row = early[first]
    # Data with a bad time or a bad value must be reported, and never taken for a header.
    while first and (
        _is_malformed_data(early[first - 1], early[first], early[: first - 1])
        or (first > 1 and _has_gaps_for_numbers(early[first - 1], example_row))
    ):
        first -= 1
    return first


def _is_malformed_data(cells: list[str], below: list[str], above: list[list[str]]) -> bool:
    """Whether the row just above the data is data too, with a bad time or a bad value."""
    if all(_COLUMN_FORMAT.fullmatch(cell) for cell in cells):
        return False
    if len(cells) > 1 and is_time(cells[0]) and (len(_filled_cells(cells)) > 1 or above):
        return True
    if len(cells) == len(below) == 1:
        return bool(above) and bool(_MALFORMED_NUMBER.search(cells[0]))
    if len(cells) != len(below):
        return False
    at = next((at for at, cell in enumerate(below) if is_time(cell)), 0)
    under_header = bool(above) and len(_filled_cells(above[-1])) >= len(_filled_cells(below)) > 1
    numeric = [cell for cell, other in zip(cells, below, strict=True) if is_time(other)][1:]
    has_values = (
        bool(_filled_cells(numeric)) and all(map(_is_value, numeric)) and not _is_units(cells)
    )
    return is_time(cells[at]) or has_values or (under_header and cells[at].strip()[:1].isdigit())


def _has_gaps_for_numbers(cells: list[str], example_row: list[str]) -> bool:
    """Whether it is like the other but for missing values, as "March,NA" is like "May,2"."""
    if len(cells) != len(example_row) or _is_sentence(cells):
        return False
    pairs = list(zip(cells, example_row, strict=True))
    return all(
        _is_value(cell) for cell, usual in pairs if is_time(usual) or numbers.is_missing(usual)
    )


def _is_sentence(cells: list[str]) -> bool:
    filled = _filled_cells(cells)
    return len(filled) == 1 and " " in filled[0].strip()


def _is_units(cells: list[str]) -> bool:
    """Such a row has nothing for the time, and no number. A row of formats counts too."""
    if all(_COLUMN_FORMAT.fullmatch(cell) for cell in cells):
        return True
    return numbers.is_missing(cells[0]) and not any(map(is_time, cells))


def _guess_header(sheet: Sheet, rows: list[Row], first: int, comments: list[Row]) -> Row | None:
    """Guess the header from the rows around `first`, the first row of data. There may be none."""
    cells = rows[first][1]
    above = [row for _, row in rows[max(first - 2, 0) : first]]
    below = [row for _, row in rows[first + 1 : first + 3]]
    if len(above) == 2 and _is_units(above[1]) and len(_filled_cells(above[0])) == len(cells):
        return rows[first - 2]
    if above and len(_filled_cells(above[-1])) >= max(
        len(_filled_cells(cells)) - 1, min(len(cells), 2)
    ):
        return rows[first - 1]
    if below and len(below[0]) == len(cells):
        at = next((at for at, cell in enumerate(below[0]) if is_time(cell)), 0)
        is_gap = bool(cells[at].strip()) and numbers.is_missing(cells[at])
        if not (is_time(cells[at]) or cells[at].strip()[:1].isdigit() or is_gap):
            return rows[first]  # with numbers for names
    if above and len(above[-1]) == len(cells):
        return rows[first - 1]  # with few names
    for comment in comments[-2:][::-1]:
        if len(comment[1]) == len(cells):
            return comment
    if above and not sheet.delimiter:
        return rows[first - 1]
    if len(cells) > 1 and cells == [*map(str, range(len(cells)))] and below:
        # pandas names its columns so, but a table that counts its rows from 0 may begin so too.
        times = [row[0].strip() for row in below]
        if all(map(str.isdigit, times)) and 0 < 2 * int(times[0]) == int(times[-1]):
            raise _header_or_data(sheet, rows[first])
        return rows[first]
    return None


def _footer_start(rows: list[Row], first: int) -> int:
    """Return the index at which the footer begins, whose time column holds words.

    A row with a malformed time stays in the table, so that it is reported.
    """
    example_row = rows[first][1]
    numeric = [at for at, cell in enumerate(example_row) if is_time(cell)] or [0]
    past = len(rows)
    while past > first + 1 and len(example_row) > 1:
        cells = rows[past - 1][1]
        time = cells[numeric[0]].strip() if numeric[0] < len(cells) else ""
        has_gaps = (time or len(numeric) == 1) and _has_gaps_for_numbers(cells, example_row)
        has_words = not time[:1].isdigit() and (time or not all(map(_is_value, cells)))
        if is_time(time) or has_gaps or not (_is_sentence(cells) or has_words):
            break
        past -= 1
    return past


def _report_unread_rows(sheet: Sheet, above: list[Row], below: list[Row], remarks: Remarks) -> None:
    for side, rows in (("above", above), ("below", below)):
        if not rows:
            continue
        numeric = [row for row in rows if any(map(numbers.looks_numeric, row[1]))]
        example = quote(" ".join(_filled_cells((numeric or rows)[0][1])))
        text = f"{sheet.span(rows)}, {side} the table, not read: {example}."
        if numeric and side == "below":
            remarks.warn(f"{text} To confirm that, give data.skip_rows.")
        else:
            remarks.note(text)


def _report_comments(sheet: Sheet, table: list[Row], top: int, remarks: Remarks) -> None:
    """Warn of comments below the line `top` that may be rows of data, and note the others."""
    (first_line, example_row), last_line = table[0], table[-1][0]

    def may_be_data(line: int, cells: list[str]) -> bool:
        if len(example_row) == 1 and first_line < line < last_line and " " not in "".join(cells):
            return True  # such as #####; with no times, nothing else would show the lost cycle
        return any(map(is_time, cells)) and _has_gaps_for_numbers(cells, example_row)

    start = top or first_line  # without a header, the comments above the data are its preamble
    if suspects := [row for row in sheet.comments if row[0] > start and may_be_data(*row)]:
        remarks.warn(
            f"{sheet.span(suspects)}: not read, being marked as a comment, though it looks like "
            "data. To confirm that, give data.skip_rows."
        )
    elif within := [row for row in sheet.comments if row[0] > first_line]:
        remarks.note(f"{sheet.span(within)}: comments are not read.")
