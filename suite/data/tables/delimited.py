"""Text whose cells are separated by a character, such as CSV."""

import re
from collections import Counter
from itertools import islice
from pathlib import Path

from filterbench.data.tables.cells import Sheet, skip_test
from filterbench.errors import InputError
from filterbench.files import numbers
from filterbench.files.rows import BadRow, every_row_of, rows_of
from filterbench.spec.schema.data import Data

_DELIMITERS = "\t;|, "
# A spreadsheet's errors, such as #DIV/0! or the German #NV, are values that begin like a comment.
_SPREADSHEET_ERROR = r"(N/[ABD]( N/A)?|NV|Н/Д|[¡¿]?[\w/]+[!?])\s*$"
_COMMENT = re.compile(rf"\s*(#(?!{_SPREADSHEET_ERROR})|sep=|//)", re.IGNORECASE)
_SAMPLED_ROWS, _SAMPLED_CHARACTERS = 300, 1_000_000


def read_delimited(text: str, path: Path, decimal: str | None, data: Data) -> Sheet:
    """Lines that are skipped, or lie above `data.header_row`, are not parsed at all."""
    is_skipped = skip_test(data)
    first_line = data.header_row or 1
    if data.skip_rows or first_line > 1:
        lines = enumerate(text.split("\n"), 1)
        text = "\n".join("" if at < first_line or is_skipped(at) else line for at, line in lines)
    try:
        delimiter = data.delimiter or _guess_delimiter(text[:_SAMPLED_CHARACTERS], decimal)
        sheet = Sheet(str(path), [], delimiter=delimiter)
        for line, cells in every_row_of(text, delimiter):
            if delimiter == " " and len(cells) > 1 and not cells[-1]:
                cells.pop()  # spaces at the end of a line separate nothing
            if cells and _COMMENT.match(cells[0]):
                name = cells[0].lstrip("#/ \t")
                names = cells[1:] if delimiter == " " and not name else [name, *cells[1:]]
                sheet.comments.append((line, names))
            else:
                sheet.rows.append((line, cells))
    except BadRow as error:
        raise InputError(f"{path}, {error}; look for a quotation mark that is not closed") from None
    if delimiter == "," and not (data.delimiter or decimal):
        _warn_of_decimal_commas(sheet)
    if '"' in text:
        _refuse_swallowed_lines(sheet)
    return sheet


def _guess_delimiter(sample: str, decimal: str | None) -> str:
    candidates = _DELIMITERS
    lines = [line for line in sample.split("\n")[:_SAMPLED_ROWS] if "," in line]
    if decimal == "," and all(
        line.count(",") == 1 and numbers.looks_numeric(line) for line in lines
    ):
        candidates = candidates.replace(",", "")  # one column, with decimal commas
    return max(candidates, key=lambda candidate: _delimiter_score(sample, candidate))


def _delimiter_score(text: str, delimiter: str) -> tuple[int, bool]:
    """How many early rows hold a number and have one width, and whether a header has it too."""
    early = [cells for _, cells in islice(rows_of(text, delimiter), _SAMPLED_ROWS)]
    early = [cells for cells in early if not _COMMENT.match(cells[0])]
    rows = [cells for cells in early if len(cells) > 1]
    numeric = [any(map(numbers.looks_numeric, cells[:50])) for cells in rows]
    widths = Counter(len(cells) for cells, holds in zip(rows, numeric, strict=True) if holds)
    if not widths:
        return 0, False
    [(width, count)] = widths.most_common(1)
    if count <= sum(len(cells) == 1 and _is_plain_number(cells[0]) for cells in early):
        return 0, False  # a single column, in which a few cells hold this character
    headed = any(len(cells) == width for cells in rows[: numeric.index(True)])
    return count + len(widths) - 1 + headed, headed


def _is_plain_number(cell: str) -> bool:
    return "," not in cell and " " not in cell.strip() and numbers.looks_numeric(cell)


def _warn_of_decimal_commas(sheet: Sheet) -> None:
    """One name above rows such as 1,5 may head one column of decimals, or be a title over two."""
    rows = [row for row in sheet.rows[:_SAMPLED_ROWS] if row[1]]
    if len(rows) < 2 or len(rows[0][1]) != 1:
        return
    if all(re.fullmatch(r"-?\d+,\d+", ",".join(cells)) for _, cells in rows[1:]):
        line, cells = rows[1]
        sheet.warnings.append(
            f"Line {line}: '{','.join(cells)}' is read as two columns, under a single name. If it "
            'is one number give --decimal , and if not confirm it with data.delimiter = ",".'
        )


def _refuse_swallowed_lines(sheet: Sheet) -> None:
    """A stray quotation mark in a column of remarks would take the rows below into its cell."""
    for line, cells in sheet.rows + sheet.comments:
        for lines in (cell.split("\n") for cell in cells if "\n" in cell):
            if any(each[:1].isdigit() and sheet.delimiter in each for each in lines[1:]):
                opening_line = line - len(lines) + (1 if lines[-1] else 2)
                raise InputError(
                    f"{sheet.place(opening_line)}: the quotation mark before {lines[0][:30]!r} "
                    "takes in the rows below; close it or remove it"
                )
