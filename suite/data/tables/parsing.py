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
from filterbench.data.tables.times import Gap, Times, read_times
from filterbench.errors import InputError
from filterbench.files import numbers
from filterbench.files.text import readable
from filterbench.models.numerics.arrays import Array
from filterbench.spec.schema.data import Data

_SAYS_UTC = re.compile(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]|\s*[+-]\d)")
_EARLY_ROWS = 5  # a fault among them may be a row that is no data at all
_LARGEST_SINGLE = 3e38


class ColumnParser:
    def __init__(
        self, columns: Columns, roles: Roles, data: Data, decimal: str | None, remarks: Remarks
    ) -> None:
        self._columns, self._roles, self._data, self._remarks = columns, roles, data, remarks
        self._cells = {at: columns.cells(at) for at in sorted(roles.used)}
        self._require_computed_cells()
        self._require_known_encoding()
        self._mention_short_rows()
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

    def _mention_short_rows(self) -> None:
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

        def marked() -> Iterator[tuple[int, int, str]]:
            for at, cells in numeric.items():
                for row, cell in enumerate(cells):
                    if ("." in cell or "," in cell) and not isinstance(cell, numbers.Stored):
                        yield at, row, cell

        if stated and next(marked(), None) is None:
            tell = self._remarks.note if delimiter else self._remarks.warn
            tell("--decimal has no effect, since no number is text with a point or a comma.")
        if mark := stated or numbers.evident_mark(numbers.tidy(cell) for _, _, cell in marked()):
            return mark
        trusts_points = delimiter in ("", ",")
        for at, row, cell in marked():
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
            tell = self._remarks.note if data.spacing == "actual" else self._remarks.warn
            tell(f"{columns.sheet.span(empty)}: without a time or a value, so no cycle.")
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
        cells, fills = self._cells[at], self._data.listed("missing")
        values = numbers.column(cells, self._mark)
        words = {numbers.tidy(fill): fill for fill in fills if isinstance(fill, str)}
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if (word := numbers.tidy(cells[row])) in words:
                self._unseen_fills.discard(words[word])
            elif word not in numbers.MISSING:
                problem = f"is not a finite number with the decimal mark {self._mark!r}"
                remedy = f"mend it, or list it in data.missing{self._layout_hint(row)}"
                raise self._fault(row, at, f"{problem}; {remedy}")
        for fill in fills:
            if (number := numbers.number(numbers.tidy(str(fill)), ".")) is None:
                continue
            # A fill value may have passed through single precision.
            single = float(np.float32(number)) if abs(number) < _LARGEST_SINGLE else number
            if (is_fill := (values == number) | (values == single)).any():
                values[is_fill] = np.nan
                self._unseen_fills.discard(fill)
        return np.radians(values) if at in self.degrees else values

    def mention_unused_fills(self) -> None:
        """To be called once every column is read."""
        unseen = [fill for fill in self._data.listed("missing") if fill in self._unseen_fills]
        if texts := [repr(fill) if isinstance(fill, str) else f"{fill:.10g}" for fill in unseen]:
            self._remarks.note(f"Of data.missing, no cell holds {' or '.join(texts)}.")

    def deviations(self, present: Array, in_degrees: list[bool]) -> Array | None:
        """(rows, p), from `data.std`. That of a value in degrees is in degrees too."""
        sources = self._data.listed("std")
        if len(sources) == 1:
            sources = sources * len(in_degrees)
        if (std := self.sources("std", sources, present)) is None:
            return None
        for quantity, source in enumerate(sources):
            at = self._roles.by_name.get(source)
            negative = np.flatnonzero(std[:, quantity] < 0)
            if len(negative) and at is None:
                raise InputError(f"data.std: {source:g} is negative; give a standard deviation")
            if len(negative) and at is not None:
                raise self._fault(negative[0], at, "is negative, so no standard deviation; mend it")
            if in_degrees[quantity] and at not in self.degrees:
                std[:, quantity] = np.radians(std[:, quantity])
        return std

    def sources(self, key: str, sources: list[Any], needed: Array) -> Array | None:
        """(rows, sources). A cell may be empty only where it is not `needed`."""
        if not sources:
            return None
        found = np.empty((len(needed), len(sources)))
        needed = np.broadcast_to(needed, found.shape)
        for turn, source in enumerate(sources):
            if not isinstance(source, str):
                found[:, turn] = source
                continue
            values = self.column(at := self._roles.by_name[source])
            if len(lacking := np.flatnonzero(needed[:, turn] & np.isnan(values))):
                remedy = "" if key == "inputs" else ", or leave that row's value empty too"
                problem = f"is missing, and data.{key} needs it; fill it in{remedy}"
                raise self._fault(lacking[0], at, problem)
            found[:, turn] = np.where(needed[:, turn], values, 1.0)
        return found
