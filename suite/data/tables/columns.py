"""Which column plays which role: as `[data]` says, and otherwise by what it holds."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from filterbench.data.tables.cells import Sheet
from filterbench.data.tables.date_parts import part_names
from filterbench.data.tables.dates import are_compact_dates, looks_like_clock, looks_like_date
from filterbench.data.tables.headers import ColumnFinder
from filterbench.data.tables.layout import TableLayout, is_time
from filterbench.data.tables.remarks import quote
from filterbench.errors import InputError
from filterbench.files import numbers
from filterbench.models.numerics.arrays import Array
from filterbench.spec.schema.data import Data
from filterbench.wording import count_of

_TIME_NAME = re.compile(r"(?i)t|time.*|date.*|year|yy|yyyy|yr|month|day|epoch|period|step|cycle")
# Unlike a wave's period or a time to go, what has such a name runs forwards.
_SURE_TIME_NAME = re.compile(
    r"(?i)((unix|posix|utc|gps|local|epoch)[ _]?)?"
    r"(t|ts|time|(time.?)?stamp.*|date|date.?time.*|year|yy|yyyy|yr|month|day|epoch|step|cycle)"
    r"[ _]*(\(.*\)|\[.*\]|[num]?s|sec|seconds|min|h|utc)?"
)
_INDEX_NAME = re.compile(r"(?i)|unnamed: 0|\.\.\.1")
_SAMPLED_CELLS, MOST_LISTED = 200, 12


class Evidence(Enum):
    """Why a column counts as the time."""

    STATED = auto()
    """`data.time` names it, or its own name says so, or it holds dates."""
    DEFAULT = auto()
    """It is the first, and one column for each quantity follows."""
    ROW_NUMBERS = auto()
    """It is a nameless index that counts from 0, as pandas writes one."""
    GUESSED = auto()


@dataclass(frozen=True)
class Roles:
    """Columns by their indices."""

    time: list[int]
    values: list[int]
    by_name: dict[str, int]
    evidence: Evidence

    @cached_property
    def used(self) -> set[int]:
        return {*self.time, *self.values, *self.by_name.values()}


class Columns:
    """A sheet's table, column by column. `at` is a column's index, from 0."""

    def __init__(self, sheet: Sheet, layout: TableLayout) -> None:
        self.sheet, self.layout, self.header = sheet, layout, layout.header
        self.finder = ColumnFinder(sheet, layout.header, layout.header_at)
        self.lines = np.array([line for line, _ in layout.rows])
        width = len(self.header)
        for line, row in layout.rows:
            if len(row) > width and any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"{sheet.place(line)}: has {len(row)} cells, up to {quote(row[-1])}, and the "
                    f"header only {width}; name each column, and quote a cell that holds the "
                    "separator, or give data.header_row or data.delimiter"
                )

    def name(self, at: int) -> str:
        return quote(self.header[at]) if self.header[at] else f"column {at + 1}"

    def names(self, places: list[int]) -> str:
        listed = ", ".join(map(self.name, places[:MOST_LISTED]))
        return f"{listed}, …" if len(places) > MOST_LISTED else listed

    def cells(self, at: int) -> list[str]:
        try:
            return [row[at] for _, row in self.layout.rows]
        except IndexError:
            line, row = next((line, row) for line, row in self.layout.rows if len(row) <= at)
            raise InputError(
                f"{self.sheet.place(line)}: ends with {quote(row[-1])}, before {self.name(at)}; "
                "give every row its cells, if only empty ones, or list it in data.skip_rows"
            ) from None

    def parse_numbers(self, at: int, mark: str) -> Array:
        """Return the column (rows,), with NaN for each cell that is no finite number."""
        if (stored := self.sheet.stored_numbers.get(at)) is None:
            return numbers.column(self.cells(at), mark)
        values = stored.loc[self.lines].to_numpy()
        return np.where(np.isfinite(values), values, np.nan)

    def sample(self, at: int) -> list[str]:
        """The first cells that are not missing."""
        found = []
        for _, row in self.layout.rows:
            if at < len(row) and not numbers.is_missing(row[at]):
                found.append(row[at])
                if len(found) == _SAMPLED_CELLS:
                    break
        return found

    def steps(self, at: int) -> Array:
        """The differences of a column's first numbers, with NaN beside a cell that is none."""
        return np.diff(numbers.column([cell.replace(",", ".") for cell in self.sample(at)], "."))

    def roles(self, data: Data, quantities: int) -> Roles:
        """Assign the columns that `data` names, and guess the time and the values if need be."""
        named = data.named
        by_name = {name: self.finder.index(key, name) for key in named for name in named[key]}
        time, values = ([by_name[name] for name in named[key]] for key in ("time", "values"))
        taken = set(by_name.values())
        free = [at for at in range(len(self.header)) if at not in taken]
        free = [at for at in free if self.header[at] or self.sample(at)]
        index = free[:1] if free and self._is_index(free[0]) else []
        free = free[len(index) :]
        if data.time is None:
            time = self._guess_time(free, index, 0 if values else quantities, data)
        is_default = not values and free[:1] == time
        values = values or self._guess_values(
            [at for at in free if at not in time], time, quantities, data
        )
        if data.time or not time or self._says_time(time[0]):
            evidence = Evidence.STATED
        elif time == index and "0" in map(str.strip, self.cells(time[0])):
            evidence = Evidence.ROW_NUMBERS
        else:
            evidence = Evidence.DEFAULT if is_default else Evidence.GUESSED
        return Roles(time, values, by_name, evidence)

    def _says_time(self, at: int) -> bool:
        sample = self.sample(at)
        has_dates = any(map(looks_like_date, sample[:5])) or are_compact_dates(sample)
        return has_dates or bool(_SURE_TIME_NAME.fullmatch(self.header[at]))

    def _is_index(self, at: int) -> bool:
        """Row numbers without a name, as pandas and R write them."""
        nameless = _INDEX_NAME.fullmatch(self.header[at]) and any(self.header)
        return bool(nameless) and all(cell.strip().isdigit() for cell in self.sample(at))

    def _guess_time(
        self, free: list[int], index: list[int], unnamed_values: int, data: Data
    ) -> list[int]:
        """Choose the columns of the time. There may be none.

        A column of dates wins. Next comes the first column, if the others are just enough for the
        values; then a column that is named like a time; and then the first that could be one.

        Args:
            free: The columns that have no role yet.
            index: The nameless column of row numbers, if there is one, which is the last resort.
            unnamed_values: How many of the `free` columns must be left for the values.
            data: The keys of `[data]`.
        """
        starts = {at: self.sample(at)[:5] for at in free}
        timelike = [at for at in free if any(map(is_time, starts[at]))]
        dates = [at for at in timelike if any(map(looks_like_date, starts[at]))]
        named_as_time = [at for at in timelike if _TIME_NAME.fullmatch(self.header[at])]
        if not (dates or named_as_time):
            is_alone = len(free) == unnamed_values == 1
            if is_alone or (data.spacing == "rows" and not unnamed_values):
                return index
            if index or not self.sheet.has_times:
                surplus = unnamed_values and len(timelike) > unnamed_values
                if not (surplus or (len(timelike) > 1 and self._counts_up(timelike[0]))):
                    return index
        has_labels = len(timelike) <= unnamed_values < len(free)
        if has_labels and (unnamed_values or _TIME_NAME.fullmatch(self.header[free[0]])):
            return free[:1]  # times of an unknown form, to be reported as that
        if not timelike:
            return []
        by_place = 0 < unnamed_values == len(timelike) - 1 and self._is_in_order(timelike[0])
        rivals = [
            at for at in named_as_time if timelike[0] not in named_as_time and self._is_in_order(at)
        ]
        if by_place and rivals and not (dates or self.sheet.is_ordered):
            raise InputError(
                f"{self.sheet.source}: either {self.name(timelike[0])} or {self.name(rivals[0])} "
                "may be the time; name it in data.time"
            )
        if dates:
            first = dates[0]
        elif named_as_time and not by_place:
            first = named_as_time[0]
        else:
            first = timelike[0]
        date_follows = first + 1 in dates and ":" not in starts[first + 1][0]
        if date_follows and looks_like_clock(starts[first][0]):
            return [first + 1, first]
        return [first, *self._rest_of_time(first, free)]

    def unused_time_parts(self, roles: Roles) -> list[int]:
        """The columns without a role that may complete the time, such as an hour beside a date."""
        if not roles.time:
            return []
        cells = [cell for at in roles.time for cell in self.sample(at)[:1]]
        parts = part_names(self.header)
        has_clock = any(":" in cell for cell in cells)
        has_date = any(looks_like_date(cell) and not looks_like_clock(cell) for cell in cells)
        is_year = [parts[at] for at in roles.time] == ["year"]

        def completes(at: int, cell: str) -> bool:
            if is_year:
                return parts[at] in ("quarter", "month", "week", "day")
            if has_date and not has_clock:
                return parts[at] == "hour" or looks_like_clock(cell)
            is_date = looks_like_date(cell) and not looks_like_clock(cell)
            return is_date and all(map(looks_like_clock, cells))

        unused = [at for at in range(len(self.header)) if at not in roles.used]
        return [at for at in unused if (sample := self.sample(at)) and completes(at, sample[0])]

    def _is_in_order(self, at: int) -> bool:
        steps = self.steps(at)
        whole = len(self.sample(at)) == min(len(self.lines), _SAMPLED_CELLS)
        return whole and not ((steps < 0).any() and (steps > 0).any())

    def _counts_up(self, at: int) -> bool:
        sample = [cell.strip() for cell in self.sample(at)]
        whole = len(sample) > 2 and all(map(str.isdigit, sample)) and not self.header[at].isdigit()
        return whole and len(steps := set(self.steps(at))) == 1 and min(steps) > 0

    def _rest_of_time(self, first: int, free: list[int]) -> list[int]:
        """A time of day after a date, or a month and a day after a year."""
        rest: list[int] = []
        parts = part_names(self.header[first:])
        dated = parts[0] == "year" or looks_like_date(self.sample(first)[0])
        for at in range(first + 1, len(self.header)):
            sample = self.sample(at)[:5] if at in free else []
            clock = bool(sample) and all(map(looks_like_clock, sample))
            is_new_part = parts[at - first] and parts[at - first] not in parts[: at - first]
            if not (clock or (dated and sample and is_new_part)):
                break
            rest.append(at)
        repeats = len(set(self.sample(first))) < len(self.sample(first))
        return rest if repeats or (rest and looks_like_clock(self.sample(rest[0])[0])) else []

    def _guess_values(
        self, free: list[int], time: list[int], quantities: int, data: Data
    ) -> list[int]:
        fills = {str(each).lower() for each in data.listed("missing")}
        samples = {
            at: [c for c in self.sample(at) if c.strip().lower() not in fills] for at in free
        }
        is_numeric = {at: any(map(numbers.looks_numeric, samples[at])) for at in free}
        numeric = [at for at in free if is_numeric[at]]
        for found in (numeric, [at for at in free if is_numeric[at] or not samples[at]], free):
            if len(found) == quantities:
                return found
        place = self.sheet.source if self.sheet.header else self.sheet.place(self.layout.header_at)
        problem = f"{place}: has {count_of(len(numeric), 'column')} of numbers"
        if time:
            problem += f" beside the time {self.names(time)}"
        if numeric:
            problem += f" ({self.names(numeric)})"
        problem += f", and the experiment observes {quantities}"
        if len(numeric) > quantities:
            raise InputError(
                f"{problem}; give the observed ones in data.values, by name or position"
            )
        raise InputError(
            f"{problem}; add what is missing, or name data.time and data.values (data.time = [] "
            "says that there are no times)"
        )
