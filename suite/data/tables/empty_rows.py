"""Rows that hold nothing. Where no time tells the cycles apart, each is a cycle without values."""

from dataclasses import replace

import numpy as np

from filterbench.data.tables.cells import Sheet
from filterbench.data.tables.layout import TableLayout
from filterbench.data.tables.remarks import Remarks
from filterbench.files.rows import Row
from filterbench.spec.schema.data import Data


def _is_blank_line(cells: list[str], width: int) -> bool:
    """One without even the separators or the quotation marks of empty cells."""
    return not cells or (len(cells) == 1 < width and not cells[0].strip())


def empty_rows_within(layout: TableLayout) -> list[Row]:
    """Those with cells of their own that lie between the first and the last row of data."""
    first, last, width = layout.rows[0][0], layout.rows[-1][0], len(layout.header)
    within = (row for row in layout.empty_rows if first < row[0] < last)
    return [row for row in within if not _is_blank_line(row[1], width)]


def with_empty_rows(sheet: Sheet, layout: TableLayout, data: Data, remarks: Remarks) -> TableLayout:
    """The layout of a table without times, with its rows of missing values put back."""
    width = len(layout.header)
    kept = [row for row in layout.empty_rows if not _is_blank_line(row[1], width)]
    if not (sheet.delimiter or any(layout.header)):  # a sheet's table need not begin at its top
        kept = [row for row in kept if row[0] > layout.rows[0][0] or any(row[1])]
    if data.inputs:  # no cycle can follow the last input
        kept = [row for row in kept if row[0] < layout.rows[-1][0]]
    if kept:
        text = (
            f"{sheet.span(kept)}: each is a cycle without values, unless data.skip_rows lists it."
        )
        may_be_units = kept[0][0] == layout.header_at + 1 and "-" in kept[0][1]
        (remarks.warn if may_be_units else remarks.note)(text)
    rows = sorted(layout.rows + [(number, [""] * width) for number, _ in kept])
    top = min(layout.header_at, rows[0][0])
    blank = [row for row in layout.empty_rows if _is_blank_line(row[1], width)]
    if blank := [row for row in blank if top < row[0] < rows[-1][0]]:
        distances = set(np.diff(sorted({top, *(number for number, _ in rows)})))
        if width == 1 and (len(distances) > 1 or len(rows) < 3):
            rows = sorted(rows + [(number, [""]) for number, _ in blank])
            remarks.warn(
                f"{sheet.span(blank)}: a blank line in a single column counts as a missing value. "
                'To confirm that write "NA" there, or else list the line in data.skip_rows.'
            )
        else:
            remarks.warn(
                f"{sheet.span(blank)}: a blank line counts as no cycle. If it is one without "
                'values write "NA" in each cell, or else list the line in data.skip_rows.'
            )
    return replace(layout, rows=rows, empty_rows=[])
