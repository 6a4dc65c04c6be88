"""The rows of a CSV text."""

import csv
import io
from collections.abc import Iterator

Row = tuple[int, list[str]]
"""The line on which a row ends, and its cells."""


class BadRow(ValueError):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


def rows_of(text: str, delimiter: str, exact: bool = False) -> Iterator[Row]:
    """Those that hold anything. `exact` keeps leading spaces, and refuses stray quotation marks."""
    return (row for row in every_row_of(text, delimiter, exact) if any(map(str.strip, row[1])))


def every_row_of(text: str, delimiter: str, exact: bool = False) -> Iterator[Row]:
    """With the empty ones. A blank line has no cells."""
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=not exact, strict=exact)
    try:
        yield from ((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise BadRow(reader.line_num, str(error)) from None
