"""The rows of a CSV text."""

import csv
import io
from collections.abc import Iterator

Row = tuple[int, list[str]]
"""The line on which a row ends, and its cells."""


class BadRow(ValueError):
    """A line is not valid CSV."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


def rows_of(text: str, delimiter: str, exact: bool = False) -> Iterator[Row]:
    """Split a text into rows, and leave out the empty ones.

    Args:
        text: The whole file.
        delimiter: The character between the cells.
        exact: Whether to keep leading spaces, and to refuse stray quotation marks.

    Raises:
        BadRow: A line cannot be split.
    """
    return (row for row in every_row_of(text, delimiter, exact) if any(map(str.strip, row[1])))


def every_row_of(text: str, delimiter: str, exact: bool = False) -> Iterator[Row]:
    """Like `rows_of`, but keep the empty rows. A blank line has no cells."""
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=not exact, strict=exact)
    try:
        yield from ((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise BadRow(reader.line_num, str(error)) from None
