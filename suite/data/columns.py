"""Which column plays which role: by the names in `[data]`, and otherwise by what it holds."""

import re
from dataclasses import dataclass

import numpy as np

from filterbench.data.dates import PARTS_OF_A_DATE, looks_like_clock, looks_like_date
from filterbench.data.layout import Layout, is_time
from filterbench.data.remarks import quoted
from filterbench.data.sheets import Sheet
from filterbench.errors import InputError, suggest
from filterbench.files import numbers
from filterbench.files.text import is_spelled, readable
from filterbench.spec.data import Data

_TIME_NAME = re.compile(r"(?i)t|time.*|date.*|year|month|day|epoch|period|step|cycle")
_INDEX_NAME = re.compile(r"(?i)|unnamed: 0|\.\.\.1")
_SAMPLED = 200


@dataclass(frozen=True)
class Roles:
    """Columns by their places."""

    time: list[int]
    values: list[int]
    by_name: dict[str, int]

    @property
    def used(self) -> set[int]:
        return {*self.time, *self.values, *self.by_name.values()}


class Columns:
    def __init__(self, sheet: Sheet, layout: Layout) -> None:
        self.sheet, self.layout, self.header = sheet, layout, layout.header
        self.lines = np.array([line for line, _ in layout.rows])
        width = len(self.header)
        for line, row in layout.rows:
            if len(row) > width and any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"{sheet.place(line)}: has {len(row)} cells, up to {quoted(row[-1])}, and the "
                    f"header only {width}; name each column, and quote a cell that holds the "
                    "separator"
                )

    def name(self, at: int) -> str:
        return quoted(self.header[at]) if self.header[at] else f"column {at + 1}"

    def names(self, places: list[int]) -> str:
        return ", ".join(map(self.name, places[:12])) + ", …" * (len(places) > 12)

    def cells(self, at: int) -> list[str]:
        try:
            return [row[at] for _, row in self.layout.rows]
        except IndexError:
            line, row = next((line, row) for line, row in self.layout.rows if len(row) <= at)
            raise InputError(
                f"{self.sheet.place(line)}: ends with {quoted(row[-1])}, before {self.name(at)}; "
                "give every row its cells, if only empty ones"
            ) from None

    def _sample(self, at: int) -> list[str]:
        """The first cells that are not missing."""
        found = []
        for _, row in self.layout.rows:
            if at < len(row) and numbers.tidy(row[at]) not in numbers.MISSING:
                found.append(row[at])
                if len(found) == _SAMPLED:
                    break
        return found

    def _place_of(self, key: str, name: str) -> int:
        exact = [at for at, cell in enumerate(self.header) if cell == name]
        found = exact or [at for at, cell in enumerate(self.header) if is_spelled(cell, name)]
        if len(found) == 1:
            return found[0]
        known = [readable(cell) for cell in self.header if cell]
        problem = f"names {name!r} twice; rename one" if found else f"has no column {name!r}"
        hint = suggest(name, known) if known else "give the file a header"
        place = self.sheet.source if self.sheet.header else self.sheet.place(self.layout.header_at)
        raise InputError(f"{place}: {problem}" + f", which data.{key} names; {hint}" * (not found))

    def roles(self, data: Data, quantities: int) -> Roles:
        named = data.named
        by_name = {name: self._place_of(key, name) for key in named for name in named[key]}
        time, values = ([by_name[name] for name in named[key]] for key in ("time", "values"))
        free = [at for at in range(len(self.header)) if at not in by_name.values()]
        free = [at for at in free if self.header[at] or self._sample(at)]
        index = free[:1] if free and self._is_index(free[0]) else []
        free = free[len(index) :]
        time = time or self._time(free, index, 0 if values else quantities, data)
        free = [at for at in free if at not in time]
        return Roles(time, values or self._values(free, time, quantities, data), by_name)

    def _is_index(self, at: int) -> bool:
        """Row numbers without a name, as pandas and R write them."""
        nameless = _INDEX_NAME.fullmatch(self.header[at]) and any(self.header)
        return bool(nameless) and all(cell.strip().isdigit() for cell in self._sample(at))

    def _time(
        self, free: list[int], index: list[int], unnamed_values: int, data: Data
    ) -> list[int]:
        timelike = [at for at in free if any(map(is_time, self._sample(at)[:5]))]
        dates = [at for at in timelike if any(map(looks_like_date, self._sample(at)[:5]))]
        called = [at for at in timelike if _TIME_NAME.fullmatch(self.header[at])]
        if not (dates or called or unnamed_values) and data.spacing == "rows":
            return index  # a guess could only do harm, by turning the rows round
        if not (dates or called) and (index or not self.sheet.has_times):
            surplus = unnamed_values and len(timelike) > unnamed_values
            if not (surplus or (len(timelike) > 1 and self._counts_up(timelike[0]))):
                return index
        labels = free[:1] if len(free) > unnamed_values and len(timelike) <= unnamed_values else []
        if labels and (unnamed_values or _TIME_NAME.fullmatch(self.header[labels[0]])):
            return labels  # times of an unknown form, to be reported as that
        if not timelike:
            return []
        by_place = 0 < unnamed_values == len(timelike) - 1 and self._is_in_order(timelike[0])
        numbered = [] if by_place else called
        first = (dates or numbered or timelike)[0]
        return [first, *self._rest_of_time(first, free)]

    def _is_in_order(self, at: int) -> bool:
        steps = np.diff(numbers.column([cell.replace(",", ".") for cell in self._sample(at)], "."))
        whole = len(self._sample(at)) == min(len(self.lines), _SAMPLED)
        return whole and not ((steps < 0).any() and (steps > 0).any())

    def _counts_up(self, at: int) -> bool:
        sample = [cell.strip() for cell in self._sample(at)]
        whole = len(sample) > 2 and all(map(str.isdigit, sample)) and not self.header[at].isdigit()
        return whole and len(steps := {*np.diff([*map(int, sample)])}) == 1 and min(steps) > 0

    def _rest_of_time(self, first: int, free: list[int]) -> list[int]:
        """A time of day after a date, or a month and a day after a year."""
        rest: list[int] = []
        dated = self.header[first].lower() == "year" or looks_like_date(self._sample(first)[0])
        for at in range(first + 1, len(self.header)):
            sample = self._sample(at)[:5] if at in free else []
            clock = bool(sample) and all(map(looks_like_clock, sample))
            if not (clock or (dated and sample and self.header[at].lower() in PARTS_OF_A_DATE)):
                break
            rest.append(at)
        repeats = len(set(self._sample(first))) < len(self._sample(first))
        return rest if repeats or (rest and looks_like_clock(self._sample(rest[0])[0])) else []

    def _values(self, free: list[int], time: list[int], quantities: int, data: Data) -> list[int]:
        fills = {str(each).lower() for each in data.listed("missing")}
        samples = {
            at: [c for c in self._sample(at) if c.strip().lower() not in fills] for at in free
        }
        numeric = [at for at in free if any(map(numbers.looks_numeric, samples[at]))]
        for found in (numeric, [at for at in free if at in numeric or not samples[at]], free):
            if len(found) == quantities:
                return found
        place = self.sheet.source if self.sheet.header else self.sheet.place(self.layout.header_at)
        beside = f" beside the time {self.names(time)}" if time else ""
        problem = (
            f"{place}: has {len(numeric)} column{'s' * (len(numeric) != 1)} of numbers{beside}"
            + f" ({self.names(numeric)})" * bool(numeric)
            + f", and the experiment observes {quantities}"
        )
        if len(numeric) > quantities:
            raise InputError(f"{problem}; name the observed ones in data.values")
        raise InputError(f"{problem}; add what is missing, or name data.time and data.values")
