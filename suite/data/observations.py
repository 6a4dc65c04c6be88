"""A table of observations, from a file or from Python, as the arrays that a run needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from filterbench.data.columns import Columns, Roles
from filterbench.data.dates import BadTime, joined, looks_like_date
from filterbench.data.layout import find_layout
from filterbench.data.remarks import Remarks, quoted
from filterbench.data.sheets import Sheet
from filterbench.data.times import Times, read_times
from filterbench.errors import InputError
from filterbench.files import numbers
from filterbench.files.text import readable
from filterbench.models.numerics.arrays import Array
from filterbench.spec.data import Data
from filterbench.wording import counted


@dataclass(frozen=True, eq=False)
class Observed:
    """The oldest row comes first. NaN marks a missing value."""

    sheet: Sheet
    lines: Array
    times: Times
    names: list[str]
    values: Array
    """(rows, p)"""
    std: Array | None
    inputs: Array | None
    regressors: Array | None
    """(rows, p, n)"""

    def place(self, row: int) -> str:
        return self.sheet.place(self.lines[row])


def read_observations(
    sheet: Sheet, data: Data, quantities: int, decimal: str | None, remarks: Remarks
) -> Observed:
    names = [name for each in data.named.values() for name in each]
    found = Remarks()
    columns = Columns(sheet, find_layout(sheet, names, found))
    roles = columns.roles(data, quantities)
    reader = _Reader(columns, roles, data, decimal)
    times, values = reader.times(), reader.columns(roles.values)
    present = ~np.isnan(values)
    std = reader.sources(
        "std",
        data.listed("std") * (quantities if data.std and len(data.listed("std")) == 1 else 1),
        present,
    )
    inputs = reader.sources("inputs", data.listed("inputs"), np.ones((len(values), 1), bool))
    factors = [
        reader.sources("regressors", row, present[:, [i]])
        for i, row in enumerate(data.listed("regressors"))
    ]
    regressors = np.stack(factors, axis=1) if factors else None  # type: ignore[arg-type]
    _describe(columns, roles, data, values, remarks)
    for text in found.notes + times.notes:
        remarks.note(text)
    for text in found.warnings + times.warnings:
        remarks.warn(f"{sheet.source}: {text}")
    order = slice(None, None, -1 if times.newest_first else 1)
    if times.newest_first:
        remarks.note("The newest row comes first, so the rows are filtered from the last.")
        assert times.elapsed is not None
        times = Times(
            times.labels[order], times.elapsed[order], times.are_dates, times.months, times.rounding
        )
    labels = [readable(columns.header[at]) or columns.name(at) for at in roles.values]
    others = [None if each is None else each[order] for each in (std, inputs, regressors)]
    return Observed(sheet, columns.lines[order], times, labels, values[order], *others)


class _Reader:
    def __init__(self, columns: Columns, roles: Roles, data: Data, decimal: str | None) -> None:
        self._columns, self._roles, self._data = columns, roles, data
        self._cells = {at: columns.cells(at) for at in sorted(roles.used)}
        for at, cells in self._cells.items():
            if not (text := "".join(cells)).isascii() and readable(text) != text:
                row = next(row for row, cell in enumerate(cells) if readable(cell) != cell)
                problem = "is not UTF-8, and the file does not say which code page it uses"
                raise self._fault(row, at, f"{problem}; give --encoding, as in cp1252")
        fills = [each for each in data.listed("missing") if isinstance(each, str)]
        self._words = numbers.MISSING | {numbers.tidy(each) for each in fills}
        self._mark = decimal or self._decimal_mark()

    def _fault(self, row: int, at: int, problem: str) -> InputError:
        columns = self._columns
        place, cell = columns.sheet.place(columns.lines[row]), quoted(self._cells[at][row])
        return InputError(f"{place}: {cell} in {columns.name(at)} {problem}")

    def _decimal_mark(self) -> str:
        delimiter = self._columns.sheet.delimiter
        numeric = {at: cells for at, cells in self._cells.items() if not looks_like_date(cells[0])}
        tidied = (
            numbers.tidy(cell)
            for cells in numeric.values()
            for cell in cells
            if "." in cell or "," in cell
        )
        if not delimiter:
            return "."
        if mark := numbers.evident_mark(tidied):
            return mark
        for at, cells in numeric.items():
            for row, cell in enumerate(cells):
                if ("," in cell or (delimiter != "," and "." in cell)) and numbers.is_ambiguous(
                    numbers.tidy(cell)
                ):
                    remedy = "give --decimal . or --decimal ,"
                    raise self._fault(
                        row, at, f"may be a decimal or a thousand times that; {remedy}"
                    )
        return "."

    def times(self) -> Times:
        places, columns = self._roles.time, self._columns
        if not places:
            if self._data.spacing == "actual":
                raise InputError(f"{columns.sheet.source}: has no times; name them in data.time")
            return Times(pd.RangeIndex(len(columns.lines)))
        cells = self._cells[places[0]]
        if len(places) > 1:
            cells = joined(
                [columns.header[at] for at in places], [self._cells[at] for at in places]
            )
        try:
            return read_times(cells, self._mark, self._data)
        except BadTime as fault:
            guessed = f". The times were taken from {columns.names(places)}; data.time names others"
            place = columns.sheet.place(columns.lines[fault.row])
            raise InputError(f"{place}: {fault}" + guessed * (not self._data.time)) from None

    def columns(self, places: list[int]) -> Array:
        return np.stack([self._column(at) for at in places], axis=1)

    def _column(self, at: int) -> Array:
        cells = self._cells[at]
        values = numbers.column(cells, self._mark)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if numbers.tidy(cells[row]) not in self._words:
                raise self._fault(
                    row,
                    at,
                    f"is not a finite number with the decimal mark {self._mark!r}; mend it, "
                    "or list it in data.missing",
                )
        for fill in self._data.listed("missing"):
            if (number := numbers.number(numbers.tidy(str(fill)), ".")) is not None:
                # A fill value may have passed through single precision.
                values[(values == number) | (values == float(np.float32(min(number, 3e38))))] = (
                    np.nan
                )
        return values

    def sources(self, key: str, sources: list[Any], needed: Array) -> Array | None:
        """(rows, sources). A cell may be empty only where it is not `needed`."""
        if not sources:
            return None
        found = np.empty((len(needed), len(sources)))
        for turn, (source, wanted) in enumerate(
            zip(sources, np.broadcast_to(needed, found.shape).T, strict=True)
        ):
            if not isinstance(source, str):
                found[:, turn] = source
                continue
            values = self._column(at := self._roles.by_name[source])
            for row in np.flatnonzero(wanted & np.isnan(values))[:1]:
                remedy = "fill it in" + ", or leave that row's value empty too" * (key != "inputs")
                raise self._fault(row, at, f"is missing, and data.{key} needs it; {remedy}")
            for row in np.flatnonzero(wanted & (values < 0))[: key == "std"]:
                raise self._fault(row, at, "is negative, so no standard deviation; mend it")
            found[:, turn] = np.where(wanted, values, 1.0)
        return found


def _describe(columns: Columns, roles: Roles, data: Data, values: Array, remarks: Remarks) -> None:
    sheet, lines = columns.sheet, columns.lines
    span = f", {sheet.unit}s {lines[0]} to {lines[-1]}" if sheet.header is None else ""
    remarks.note(f"Read {counted(len(values), 'row')} of {sheet.source}{span}.")
    parts = [
        f"time: {columns.names(roles.time) or 'none'}",
        f"values: {columns.names(roles.values)}",
    ]
    for key in ("std", "inputs", "regressors"):
        if names := data.named[key]:
            parts.append(f"{key}: {columns.names([roles.by_name[name] for name in names])}")
    unused = [at for at in range(len(columns.header)) if at not in roles.used]
    if unused := [at for at in unused if columns.header[at] or at == 0]:
        parts.append(f"not used: {columns.names(unused)}")
    remarks.note(f"Columns: {'; '.join(parts)}.")
    gaps = np.isnan(values).sum(axis=0)
    by_column = [
        f"{count:,} in {columns.name(at)}"
        for at, count in zip(roles.values, gaps, strict=True)
        if count
    ]
    remarks.note(
        f"Missing values: {', '.join(by_column[:12]) or 'none'}{', …' * (len(by_column) > 12)}."
    )
