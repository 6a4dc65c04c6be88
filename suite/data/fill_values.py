"""Warnings of numbers such as −9999, which may stand for missing values."""

import re

import numpy as np

from filterbench.data.tables.observations import ObservationTable
from filterbench.data.tables.remarks import Remarks, quote
from filterbench.models.numerics.arrays import Array

_FILL = re.compile(
    r"-?9{2,}(\.9+)?|-?8{4,}|-?(32767|32768|65535|2147483647|2147483648)|-?\S+e\+[2-9]\d"
)


def warn_of_fill_values(observed: ObservationTable, remarks: Remarks) -> None:
    """A number like −9999 is suspect if it lies far outside the rest of its column."""
    columns = list(zip(map(quote, observed.names), observed.values.T, strict=True))
    for key, table in (("data.std", observed.std), ("data.inputs", observed.inputs)):
        if table is not None:
            columns += [(key, column) for column in table.T]
    for name, column in columns:
        for value in _likely_fills(np.unique(column[~np.isnan(column)])):
            rows = np.flatnonzero(column == value)
            more = f", here and in {len(rows) - 1:,} more rows" if len(rows) > 1 else ""
            remarks.warn(
                f"{observed.place(rows[0])}: {value:.10g} in {name} looks like a fill value{more}, "
                f"but was used as a number. If it is one, set data.missing = [{value:.10g}]."
            )
    if observed.std is not None and len(rows := np.flatnonzero((observed.std == 0).any(axis=1))):
        remarks.warn(f"{observed.place(rows[0])}: a std of 0 makes that value count as exact.")


def _likely_fills(distinct: Array) -> list[float]:
    ends = {*distinct[:2], *distinct[-2:]}
    suspects = [
        value
        for value in ends
        if _FILL.fullmatch(f"{value:.10g}") or _FILL.fullmatch(f"{value:.6g}")
    ]
    rest = distinct[~np.isin(distinct, suspects)]
    if not len(rest):
        return [value for value in suspects if abs(value) > 900]
    margin = max(np.ptp(rest), 0.2 * np.abs(rest).max())
    return sorted(v for v in suspects if not rest[0] - margin <= v <= rest[-1] + margin)
