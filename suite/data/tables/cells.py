"""What every format is read into: numbered rows of cells, within the same limits."""

import datetime
import decimal
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.files.numbers import Stored
from filterbench.files.rows import Row
from filterbench.spec.schema.data import Data

MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = MAX_BYTES // 8  # in a file that is not text


class StoredDate(str):
    """The text of a date that was stored as a date. It keeps its value, so it is never parsed."""

    __slots__ = ("value",)
    value: datetime.datetime

    def __new__(cls, value: datetime.datetime) -> Self:
        cell = super().__new__(cls, value.isoformat(" ").removesuffix(" 00:00:00"))
        cell.value = value
        return cell


@dataclass
class Sheet:
    """A table in any format. The text of its cells serves to find its layout, and for messages."""

    source: str
    rows: list[Row]
    """These include the empty rows. A blank line of text has no cells."""
    unit: str = "line"
    """What a message calls a row: a line or a row."""
    header: list[str] | None = None
    """The names of the columns, if the format stores them apart from the rows."""
    comments: list[Row] = field(default_factory=list)
    delimiter: str = ""
    """Empty unless the file is delimited text."""
    has_times: bool = True
    """False for a DataFrame or an array that may hold the values alone."""
    is_ordered: bool = True
    """False for keys and named arrays, whose order may be an accident."""
    uncomputed: set[tuple[int, int]] = field(default_factory=set)
    """The row's number and the column's index of each formula whose result is not stored."""
    stored_numbers: dict[int, "pd.Series[float]"] = field(default_factory=dict)
    """The columns whose type is numeric, by their index. Each is indexed by the rows' numbers."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, number: int) -> str:
        return f"{self.source}, {self.unit} {number}"

    def span(self, rows: Sequence[Row]) -> str:
        """The rows' numbers, to begin a sentence."""
        first, last, unit = rows[0][0], rows[-1][0], self.unit.capitalize()
        if first == last:
            return f"{unit} {first}"
        if len(rows) == last - first + 1:
            return f"{unit}s {first} to {last}"
        return f"{len(rows):,} {self.unit}s between {first} and {last}"


def require_size(source: object, rows: int, cells: int = 0) -> None:
    """Refuse a table past the limits."""
    if rows > MAX_ROWS:
        raise InputError(f"{source}: has over {MAX_ROWS:,} rows, the limit; split it")
    if cells > MAX_CELLS:
        raise InputError(
            f"{source}: has {cells:,} cells, over the limit of {MAX_CELLS:,}; save only the "
            "columns and rows that are needed"
        )


def require_unpacked_size(source: object, size: int, limit: int, remedy: str = "split it") -> None:
    """Refuse a compressed file that unpacks to more than `limit` bytes."""
    if size > limit:
        raise InputError(f"{source}: unpacks to over the limit of {limit / 1e6:g} MB; {remedy}")


def skip_test(data: Data, first_number: int = 1) -> Callable[[int], bool]:
    """Return a function that tells whether `data.skip_rows` names a row's number."""
    if isinstance(count := data.skip_rows, int):
        return lambda number: number < first_number + count
    single = {each for each in count if isinstance(each, int)}
    ends = [each.split("-") for each in count if isinstance(each, str)]
    ranges = [(int(first), int(last) if last else math.inf) for first, last in ends]
    return lambda number: number in single or any(low <= number <= high for low, high in ranges)


def cell_text(value: Any) -> str:
    """A stored value as a cell."""
    if isinstance(value, float | np.floating | decimal.Decimal):
        return Stored(float(value)) if math.isfinite(value) else str(value)
    if value is None or value is pd.NA or value is pd.NaT or value is np.ma.masked:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return StoredDate(value)
    if isinstance(value, datetime.date):
        return StoredDate(datetime.datetime.combine(value, datetime.time()))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return cell_text(value.start_time) if isinstance(value, pd.Period) else str(value)


def sheet_of_frame(frame: pd.DataFrame, source: str, first_number: int) -> Sheet:
    """The frame's index becomes a column too, unless it merely counts the rows."""
    require_size(source, len(frame))
    index = frame.index
    is_row_count = index.name is None and isinstance(index, pd.RangeIndex)
    if not is_row_count:
        names = ["" if name is None else name for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    columns = [[*map(cell_text, column.tolist())] for _, column in frame.items()]
    rows = list(enumerate(map(list, zip(*columns, strict=True)), first_number))
    row_numbers = pd.RangeIndex(first_number, first_number + len(frame))
    stored_numbers = {
        at: pd.Series(column.to_numpy(float, na_value=np.nan), row_numbers)
        for at, (_, column) in enumerate(frame.items())
        if column.dtype.kind in "fiu"
    }
    header = [str(name) for name in frame]
    return Sheet(
        source, rows, "row", header, has_times=not is_row_count, stored_numbers=stored_numbers
    )
