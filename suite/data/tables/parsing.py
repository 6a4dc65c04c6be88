"""The cells of the columns that have a role, as numbers and as times."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from filterbench.data.tables.columns import Columns, Roles
from filterbench.data.tables.date_parts import join_date_parts
from filterbench.data.tables.dates import BadTime, looks_like_date
from filterbench.data.tables.empty_rows import empty_rows_within
from filterbench.data.tables.remarks import Remarks, quote
from filterbench.data.tables.time_column import Gap, read_times
from filterbench.data.tables.times import Times
from filterbench.errors import InputError
from filterbench.files import numbers
from filterbench.files.text import readable
from filterbench.models.numerics.arrays import Array
from filterbench.spec.schema.data import Data

_SAYS_UTC = re.compile(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]|\s*[+-]\d)")
_EARLY_ROWS = 5  # a fault among them may be a row that is no data at all
_LARGEST_SINGLE = 3e38


class ColumnParser:
    """Converts the columns that have a role. A bad cell raises InputError with its place."""

    def __init__(
        self, columns: Columns, roles: Roles, data: Data, decimal: str | None, remarks: Remarks
    ) -> None:
        self._columns, self._roles, self._data, self._remarks = columns, roles, data, remarks
        self._cells = {at: columns.cells(at) for at in sorted(roles.used)}
        self._require_computed_cells()
        self._require_known_encoding()
        self._warn_of_short_rows()
        self._unseen_fills = set(data.listed("missing"))
        self._mark = self._decimal_mark(decimal)
        self.degrees = self._degrees()
        """The indices of the columns that are converted to radians."""

    def _fault(self, row: int, at: int, problem: str) -> InputError:
        columns = self._columns
        place, cell = columns.sheet.place(columns.lines[row]), quote(self._cells[at][row])
        return InputError(f"{place}: {cell} in {columns.name(at)} {problem}")

    def _layout_hint(self, row: int) -> str:
        if row >= _EARLY_ROWS or self._columns.sheet.header is not None:
            return ""
        return ". If the table begins further down, give data.header_row or data.skip_rows"

    def _require_computed_cells(self) -> None:
        columns, lines = self._columns, set(self._columns.lines.tolist())
        cells = columns.sheet.uncomputed
        if used := [(line, at) for line, at in cells if line in lines and at in self._cells]:
            line, at = min(used)
            raise InputError(
                f"{columns.sheet.place(line)}: the formula in {columns.name(at)} has never been "
                "computed, so the file holds no value for it; open the workbook in a spreadsheet, "
                "recalculate it and save it"
            )

    def _require_known_encoding(self) -> None:
        for at, cells in self._cells.items():
            if not (text := "".join(cells)).isascii() and readable(text) != text:
                row = next(row for row, cell in enumerate(cells) if readable(cell) != cell)
                problem = "is not UTF-8, and the file does not say which code page it uses"
                raise self._fault(row, at, f"{problem}; give --encoding, as in cp1252")

    def _warn_of_short_rows(self) -> None:
        """Between spaces, an empty cell leaves no trace, and those to its right move up."""
        sheet, rows = self._columns.sheet, self._columns.layout.rows
        if sheet.delimiter != " ":
            return
        widest = max((cells for _, cells in rows), key=len)
        numeric = [at for at, cell in enumerate(widest) if numbers.looks_numeric(cell)]
        if short := [row for row in rows if numeric and len(row[1]) <= numeric[-1]]:
            self._remarks.warn(
                f"{sheet.span(short)}: fewer cells than other rows. Unless it is the last ones "
                'that are empty, the values stand in the wrong columns; write "NA" in each gap.'
            )

    def _decimal_mark(self, stated: str | None) -> str:
        delimiter = self._columns.sheet.delimiter
        numeric = {at: cells for at, cells in self._cells.items() if not looks_like_date(cells[0])}

        def cells_with_marks() -> Iterator[tuple[int, int, str]]:
            for at, cells in numeric.items():
                for row, cell in enumerate(cells):
                    if ("." in cell or "," in cell) and not isinstance(cell, numbers.Stored):
                        yield at, row, cell

        if stated and next(cells_with_marks(), None) is None:
            remark = self._remarks.note if delimiter else self._remarks.warn
            remark("--decimal has no effect, since no number is text with a point or a comma.")
        if stated:
            return stated
        if mark := numbers.evident_mark(numbers.tidy(cell) for _, _, cell in cells_with_marks()):
            grouping = "," if mark == "." else "."
            cells = (cell for _, _, cell in cells_with_marks() if grouping in cell)
            if grouped := next((c for c in cells if numbers.is_ambiguous(numbers.tidy(c))), None):
                self._remarks.note(
                    f"Other cells have the decimal mark {mark!r}, so {quote(grouped)} is read as "
                    f"{numbers.tidy(grouped).replace(grouping, '')}."
                )
            return mark
        trusts_points = delimiter in ("", ",")
        for at, row, cell in cells_with_marks():
            if ("," in cell or not trusts_points) and numbers.is_ambiguous(numbers.tidy(cell)):
                remedy = "give --decimal . or --decimal ,"
                raise self._fault(row, at, f"may be a decimal or a thousand times that; {remedy}")
        return "."

    def _degrees(self) -> set[int]:
        columns = self._columns
        found = {columns.finder.index("degrees", name) for name in self._data.listed("degrees")}
        if unused := sorted(found - (self._roles.used - set(self._roles.time))):
            raise InputError(
                f"{columns.sheet.source}: data.degrees names {columns.names(unused)}, which is "
                "not read as a value, a std, an input or a regressor; give it one of those roles, "
                "or leave it out"
            )
        if found:
            self._remarks.note(
                f"Converted from degrees to radians: {columns.names(sorted(found))}. The "
                "experiment's own numbers, and the estimates, are in radians."
            )
        return found

    def times(self) -> Times:
        places, columns, data = self._roles.time, self._columns, self._data
        if not places:
            if data.spacing == "actual":
                raise InputError(f"{columns.sheet.source}: has no times; name them in data.time")
            rows = pd.RangeIndex(len(columns.lines))
            labels = rows[::-1] if data.newest_first else rows
            return Times(labels, stated_newest_first=data.newest_first)
        names, cells = [columns.header[at] for at in places], self._cells[places[0]]
        if len(places) > 1:
            cells = join_date_parts(
                names, [self._cells[at] for at in places], bool(data.time_format)
            )
        says_utc = any(map(_SAYS_UTC.search, names))
        if says_utc and data.timezone and not _SAYS_UTC.search(data.timezone):
            self._remarks.warn(
                f"The times are taken as local ones of {data.timezone}, as data.timezone says, "
                f"though they are headed {columns.names(places)}."
            )
        try:
            times = read_times(cells, self._mark, data, says_utc)
        except BadTime as fault:
            if isinstance(fault, Gap):
                self._refuse_timeless_rows(columns.lines[fault.row - 1], columns.lines[fault.row])
            text = f"{columns.sheet.place(columns.lines[fault.row])}: {fault}"
            if not data.time:
                text += (
                    f". The times were taken from {columns.names(places)}; data.time names others"
                )
            raise InputError(text + self._layout_hint(fault.row)) from None
        if data.spacing == "rows" and not times.are_even:
            self._refuse_timeless_rows(columns.lines[0], columns.lines[-1])
        if empty := empty_rows_within(columns.layout):
            remark = self._remarks.note if data.spacing == "actual" else self._remarks.warn
            remark(f"{columns.sheet.span(empty)}: without a time or a value, so no cycle.")
        return times

    def _refuse_timeless_rows(self, after: int, before: int) -> None:
        """Empty rows between two lines may be cycles, unless the times show that they are not."""
        sheet, empty = self._columns.sheet, empty_rows_within(self._columns.layout)
        if lines := [number for number, _ in empty if after < number < before]:
            raise InputError(
                f"{sheet.place(lines[0])}: has neither values nor a time; if it is a cycle "
                "without values, give it its time, and if not list it in data.skip_rows, or set "
                'data.spacing = "actual"'
            ) from None

    def column(self, at: int) -> Array:
        """(rows,), with NaN for each missing value, and in radians if it was in degrees."""
        values = self.as_written(at)
        return np.radians(values) if at in self.degrees else values

    def as_written(self, at: int) -> Array:
        """The same in the file's own units."""
        cells, fills = self._cells[at], self._data.listed("missing")
        values = self._columns.parse_numbers(at, self._mark)
        words = {numbers.tidy(fill): fill for fill in fills if isinstance(fill, str)}
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if (word := numbers.tidy(cells[row])) in words:
                self._unseen_fills.discard(words[word])
            elif word not in numbers.MISSING:
                problem = f"is not a finite number with the decimal mark {self._mark!r}"
                remedy = f"mend it, or list it in data.missing{self._layout_hint(row)}"
                raise self._fault(row, at, f"{problem}; {remedy}")
        for fill in fills:
            if (is_fill := np.isin(values, self._fill_numbers(fill))).any():
                values[is_fill] = np.nan
                self._unseen_fills.discard(fill)
        return values

    def _fill_numbers(self, fill: str | float) -> list[float]:
        """The numbers that a fill value stands for. A text may have the file's decimal mark."""
        marks = {".", self._mark} if isinstance(fill, str) else {"."}
        readings = [numbers.number(numbers.tidy(str(fill)), mark) for mark in marks]
        exact = [number for number in readings if number is not None]
        # A fill value may have passed through single precision.
        return exact + [float(np.float32(each)) for each in exact if abs(each) < _LARGEST_SINGLE]

    def note_unused_fills(self) -> None:
        """To be called once every column is read."""
        unseen = [fill for fill in self._data.listed("missing") if fill in self._unseen_fills]
        if texts := [repr(fill) if isinstance(fill, str) else f"{fill:.10g}" for fill in unseen]:
            self._remarks.note(f"Of data.missing, no cell holds {' or '.join(texts)}.")

    def standard_deviations(self, present: Array, in_degrees: list[bool]) -> Array | None:
        """(rows, p), from `data.std`. That of a value in degrees is in degrees too."""
        sources = self._data.listed("std")
        if not sources:
            return None
        if len(sources) == 1:
            sources = sources * len(in_degrees)
        std = self._read_sources("std", sources, present)
        for quantity, source in enumerate(sources):
            at = self._roles.by_name.get(source)
            negative = np.flatnonzero(std[:, quantity] < 0)
            if len(negative):
                if at is None:
                    raise InputError(f"data.std: {source:g} is negative; give a standard deviation")
                raise self._fault(negative[0], at, "is negative, so no standard deviation; mend it")
            if in_degrees[quantity] and at not in self.degrees:
                std[:, quantity] = np.radians(std[:, quantity])
        return std

    def inputs(self) -> Array | None:
        """(rows, inputs), from `data.inputs`."""
        if not (sources := self._data.listed("inputs")):
            return None
        return self._read_sources("inputs", sources, np.ones((len(self._columns.lines), 1), bool))

    def regressors(self, present: Array) -> Array | None:
        """(rows, p, n), from `data.regressors`. `present` (rows, p) marks the observed values."""
        factors = [
            self._read_sources("regressors", sources, present[:, [quantity]])
            for quantity, sources in enumerate(self._data.listed("regressors"))
        ]
        return np.stack(factors, axis=1) if factors else None

    def _read_sources(self, key: str, sources: list[Any], needed: Array) -> Array:
        """(rows, sources), each a column or a constant. A cell that is `needed` must be filled."""
        found = np.empty((len(needed), len(sources)))
        needed = np.broadcast_to(needed, found.shape)
        for position, source in enumerate(sources):
            if not isinstance(source, str):
                found[:, position] = source
                continue
            at = self._roles.by_name[source]
            values = self.column(at)
            if len(lacking := np.flatnonzero(needed[:, position] & np.isnan(values))):
                remedy = "" if key == "inputs" else ", or leave that row's value empty too"
                problem = f"is missing, and data.{key} needs it; fill it in{remedy}"
                raise self._fault(lacking[0], at, problem)
            found[:, position] = np.where(needed[:, position], values, 1.0)
        return found
