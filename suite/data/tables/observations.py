"""A table of observations, from a file or from Python, as the arrays that a run needs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from filterbench.data.tables.cells import Sheet
from filterbench.data.tables.columns import MOST_LISTED, Columns, Evidence, Roles
from filterbench.data.tables.empty_rows import with_empty_rows
from filterbench.data.tables.headers import dotted
from filterbench.data.tables.layout import find_layout
from filterbench.data.tables.parsing import ColumnParser
from filterbench.data.tables.remarks import Remarks
from filterbench.data.tables.times import Times
from filterbench.errors import InputError
from filterbench.files.text import readable
from filterbench.models.numerics.arrays import Array
from filterbench.spec.schema.data import Data
from filterbench.wording import count_of


class OtherColumn(NamedTuple):
    """A column of the truth or of a log, in the file's own units."""

    values: Array
    in_degrees: bool


@dataclass(frozen=True, eq=False)
class ObservationTable:
    """The oldest row comes first. NaN marks a missing value, and angles are in radians."""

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
    time_name: str
    time_evidence: Evidence
    in_degrees: list[bool]
    """For each quantity, whether it was converted from degrees."""
    others: dict[str, OtherColumn] = field(default_factory=dict)
    """By the names that their keys give them."""

    def place(self, row: int) -> str:
        return self.sheet.place(self.lines[row])


def read_observations(
    sheet: Sheet, data: Data, quantities: int, decimal: str | None, remarks: Remarks
) -> ObservationTable:
    """The table's columns as numbers, for an experiment that observes so many `quantities`.

    `decimal` is the decimal mark, if it was stated. What was read is told to `remarks`.
    """
    found = Remarks(list(sheet.notes), list(sheet.warnings))
    columns = Columns(sheet, find_layout(sheet, data, found))
    roles = columns.roles(data, quantities)
    if not roles.time:
        columns = Columns(sheet, with_empty_rows(sheet, columns.layout, data, found))
    parser = ColumnParser(columns, roles, data, decimal, found)
    times = parser.times()
    _check_guessed_time(columns, roles, times, data, found)
    values = np.stack([parser.column(at) for at in roles.values], axis=1)
    present = ~np.isnan(values)
    in_degrees = [at in parser.degrees for at in roles.values]
    std = parser.standard_deviations(present, in_degrees)
    inputs = parser.inputs()
    regressors = parser.regressors(present)
    places = _other_places(columns, roles, data)
    others = {name: parser.as_written(at) for name, at in places.items()}
    parser.note_unused_fills()

    _describe(columns, roles, data, values, remarks)
    for text in found.notes + times.notes:
        remarks.note(text)
    for text in found.warnings + times.warnings:
        remarks.warn(f"{sheet.source}: {text}")
    if times.newest_first:
        remarks.note("The newest row comes first, so the rows are filtered from the last.")
    order = slice(None, None, -1 if times.newest_first else 1)
    return ObservationTable(
        sheet=sheet,
        lines=columns.lines[order],
        times=times.oldest_first(),
        names=[readable(columns.header[at]) or columns.name(at) for at in roles.values],
        values=values[order],
        std=None if std is None else std[order],
        inputs=None if inputs is None else inputs[order],
        regressors=None if regressors is None else regressors[order],
        time_name=columns.header[roles.time[0]] if roles.time else "",
        time_evidence=roles.evidence,
        in_degrees=in_degrees,
        others={
            name: OtherColumn(others[name][order], at in parser.degrees)
            for name, at in places.items()
        },
    )


def _other_places(columns: Columns, roles: Roles, data: Data) -> dict[str, int]:
    """The columns of the truth and of logs, which a filter must never be given as readings."""
    places = {}
    for key, names in data.named.items():
        for name in names if key == "truth" or "." in key else []:
            places[name] = at = roles.by_name[name]
            if at in roles.values:
                raise InputError(
                    f"{columns.sheet.source}: data.values and {dotted(key)} both name "
                    f"{columns.name(at)}; give each its own column"
                )
    return places


def _check_guessed_time(
    columns: Columns, roles: Roles, times: Times, data: Data, remarks: Remarks
) -> None:
    """Warn where a guessed time sets the cycles' lengths or the rows' order, or refuse it."""
    name = columns.names(roles.time)
    if roles.evidence is Evidence.GUESSED and data.spacing == "actual":
        remarks.warn(f"The cycles' lengths come from {name}. Give data.time to confirm that.")
    if (
        data.time is None
        and data.spacing == "actual"
        and (parts := columns.unused_time_parts(roles))
    ):
        remarks.warn(
            f"The cycles' lengths come from {name} alone, without {columns.names(parts)}. List "
            "every column of the time in data.time."
        )
    if data.newest_first is not None:
        return
    if not times.newest_first:
        falling = data.time is None and not roles.time and 0 not in roles.used
        if falling and len(steps := columns.steps(0)) > 1 and (steps < 0).all():
            remarks.warn(
                f"The rows are filtered from the top, though {columns.name(0)} falls from row to "
                "row. Say which way they run with data.newest_first."
            )
    elif roles.evidence is Evidence.DEFAULT:
        remarks.warn(
            f"The rows are filtered from the last, because the first column, {name}, counts as "
            "the time, and it falls. Give data.time to confirm that, or data.time = [] and "
            "data.values if it is no time."
        )
    elif roles.evidence is not Evidence.STATED:
        raise InputError(
            f"{columns.sheet.source}: {name} falls from row to row, and is only guessed to be the "
            "time; name the times in data.time, or set data.time = [] to take the rows as they "
            "stand, or data.newest_first = true to turn them round"
        )


def _describe(columns: Columns, roles: Roles, data: Data, values: Array, remarks: Remarks) -> None:
    sheet, lines = columns.sheet, columns.lines
    span = f", {sheet.unit}s {lines[0]} to {lines[-1]}" if sheet.header is None else ""
    remarks.note(f"Read {count_of(len(values), 'row')} of {sheet.source}{span}.")
    parts = [
        f"time: {columns.names(roles.time) or 'none'}",
        f"values: {columns.names(roles.values)}",
    ]
    for key, names in data.named.items():
        if names and key not in ("time", "values"):
            parts.append(f"{key}: {columns.names([roles.by_name[name] for name in names])}")
    unused = [at for at in range(len(columns.header)) if at not in roles.used]
    if unused := [at for at in unused if columns.header[at] or columns.sample(at)]:
        parts.append(f"not used: {columns.names(unused)}")
    remarks.note(f"Columns: {'; '.join(parts)}.")
    gaps = zip(roles.values, np.isnan(values).sum(axis=0), strict=True)
    by_column = [f"{count:,} in {columns.name(at)}" for at, count in gaps if count]
    if len(by_column) > MOST_LISTED:
        by_column[MOST_LISTED:] = ["…"]
    remarks.note(f"Missing values: {', '.join(by_column) or 'none'}.")
