"""What every format is read into: numbered rows of cells, within the same limits."""

import datetime
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.files.numbers import Stored
from filterbench.files.rows import Row
from filterbench.spec.schema.data import Data

MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = MAX_BYTES // 8  # in a file that is not text


@dataclass
class Sheet:
    source: str
    rows: list[Row]
    """With the empty ones. A blank line of text has no cells."""
    unit: str = "line"
    """What the rows' numbers count."""
    header: list[str] | None = None
    """If it is known without a search."""
    comments: list[Row] = field(default_factory=list)
    delimiter: str = ""
    """Empty unless the file is delimited text."""
    has_times: bool = True
    """False for a DataFrame or an array that may hold the values alone."""
    is_ordered: bool = True
    """False for keys and named arrays, whose order may be an accident."""
    uncomputed: set[tuple[int, int]] = field(default_factory=set)
    """The row's number and the column's index of each formula whose result is not stored."""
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


def skip_test(data: Data, first_number: int = 1) -> Callable[[int], bool]:
    """Tells whether `data.skip_rows` names the row with a given number."""
    if isinstance(count := data.skip_rows, int):
        return lambda number: number < first_number + count
    single = {each for each in count if isinstance(each, int)}
    ends = [each.split("-") for each in count if isinstance(each, str)]
    ranges = [(int(first), int(last) if last else math.inf) for first, last in ends]
    return lambda number: number in single or any(low <= number <= high for low, high in ranges)


def cell_text(value: Any) -> str:
    """A stored value as a cell."""
    if isinstance(value, float | np.floating):
        return Stored(float(value)) if math.isfinite(value) else str(value)
    if value is None or value is pd.NA or value is pd.NaT or value is np.ma.masked:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return cell_text(value.start_time) if isinstance(value, pd.Period) else str(value)


def sheet_of_frame(frame: pd.DataFrame, source: str, first_number: int) -> Sheet:
    """Its index is a column too, unless that merely counts the rows."""
    require_size(source, len(frame))
    index = frame.index
    counts = index.name is None and isinstance(index, pd.RangeIndex)
    if not counts:
        names = ["" if name is None else name for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    columns = [[*map(cell_text, column.tolist())] for _, column in frame.items()]
    rows = list(enumerate(map(list, zip(*columns, strict=True)), first_number))
    return Sheet(source, rows, "row", [str(name) for name in frame], has_times=not counts)


def flattened(name: str, value: Any) -> Iterable[tuple[str, Any]]:
    """A record's plain values, under names such as `gps.speed` and `position_2`."""
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from flattened(f"{name}.{key}" if name else str(key), part)
    elif isinstance(value, list):
        for number, part in enumerate(value, 1):
            yield from flattened(f"{name}_{number}", part)
    else:
        yield name, value
