"""The first column: numbers or dates, evenly spaced."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from filterbench.files import numbers
from filterbench.models.numerics.arrays import Array

_SLACK = 0.01  # of a step, for times such as 0.333 that were rounded in print
_DATE = re.compile(
    r"\d{4}[-/.]\d{1,2}\b|\d{1,2}[-/.]\d{1,2}[-/.]\d{2}|(\d{1,2}[ .-]+)?[a-z]{3,9}[ .,-]+\d"
)


class BadTime(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def looks_like_time(cell: str) -> bool:
    return numbers.looks_numeric(cell) or bool(_DATE.match(cell.strip().lower()) and _formats(cell))


def read_times(cells: Sequence[str], mark: str) -> "pd.Index":
    """Raises BadTime, with the row, for times that are unreadable, unordered or uneven."""
    if numbers.number(numbers.tidy(cells[0]), mark) is None:
        return _read_dates(cells)
    values = np.array([numbers.number(numbers.tidy(cell), mark) for cell in cells], dtype=float)
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        raise BadTime(
            row, f"the time {cells[row]!r} is not a number, as the first is; mend or remove it"
        )
    if fault := _spacing_fault(values, cells):
        raise fault
    whole = (values == values.round()).all() and np.abs(values).max() < 2**53
    return pd.Index(values.astype(int) if whole else values)


def _formats(cell: str) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guesses = [guess_datetime_format(cell.strip(), dayfirst=first) for first in (False, True)]
    if re.match(r"\s*\d{4}-\d\d(-|\s*$)", cell):
        return ["ISO8601"]
    if short := re.fullmatch(r"\s*\d\d?([-/.])\d\d?\1\d\d\s*", cell):
        return [short[1].join(order) for order in (("%m", "%d", "%y"), ("%d", "%m", "%y"))]
    return [
        guess
        for guess in dict.fromkeys(guesses)
        if guess and not guess.startswith(("%Y/%d", "%Y.%d"))
    ]


def _read_dates(cells: Sequence[str]) -> "pd.Index":
    """Of day-first and month-first, the reading under which the dates are evenly spaced."""
    readings, faults = (
        [],
        [BadTime(0, f"the time {cells[0]!r} is no number or date; write 2024-01-31")],
    )
    texts = pd.Index(cells).str.strip()
    for form in _formats(cells[0]):
        dates = pd.DatetimeIndex(pd.to_datetime(texts, format=form, errors="coerce", utc=True))
        dates = dates.tz_localize(None)
        if dates.hasnans:
            row = int(dates.isna().argmax())
            faults.append(
                BadTime(row, f"the time {cells[row]!r} is not a date like the first; mend it")
            )
        elif fault := _date_fault(dates, cells):
            faults.append(fault)
        else:
            readings.append(dates)
    if not readings:
        raise max(reversed(faults), key=lambda fault: fault.row)
    if not readings[0].equals(readings[-1]):
        row = int((readings[0] != readings[-1]).argmax())
        raise BadTime(row, f"{cells[row]!r} may have the day or the month first; write 2024-01-31")
    return readings[0]


def _date_fault(dates: pd.DatetimeIndex, cells: Sequence[str]) -> BadTime | None:
    """Months and years count as even, though their lengths differ."""
    elapsed = _spacing_fault((dates - dates[0]).total_seconds().to_numpy(), cells)
    if elapsed and (dates.day.nunique() == 1 or dates.is_month_end.all()):
        months = (12 * dates.year + dates.month).to_numpy()
        if np.ptp(months):
            return _spacing_fault(months, cells)
    return elapsed


def _spacing_fault(times: Array, cells: Sequence[str]) -> BadTime | None:
    steps = np.diff(times)
    if not len(steps):
        return None
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    for wrong, problem in (
        (steps == 0, "repeats {}; keep one row for each cycle"),
        (steps < 0, "is earlier than {}; sort the rows by time"),
        (
            np.abs(steps - usual) > _SLACK * usual,
            "is not the usual step after {}; times must be evenly spaced, "
            "so add a row with empty cells for each gap",
        ),
    ):
        if wrong.any():
            row = int(wrong.argmax()) + 1
            return BadTime(
                row, f"the time {cells[row].strip()} {problem.format(cells[row - 1].strip())}"
            )
    return None
