"""Reading a column of times: choosing among its readings, and checking its spacing."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from filterbench.data.tables.cells import StoredDate
from filterbench.data.tables.dates import DAY, BadTime, Reading, are_compact_dates, readings_of
from filterbench.data.tables.remarks import quote
from filterbench.data.tables.times import JITTER, Times, step_text, uneven_steps
from filterbench.data.tables.zones import USUAL_ZONES, from_zone, zone_that_repeats
from filterbench.files import numbers
from filterbench.models.numerics.arrays import Array
from filterbench.spec.schema.data import SECONDS, Data

_CHOICES = 'or set data.spacing to "rows" (a row is a cycle) or "actual" (it lasts as its step)'
_WHOLE = re.compile(r"\s*-?[0-9]{1,19}\s*")


class Gap(BadTime):
    """A step that is longer than the usual one, among times that should be even."""


def read_times(cells: Sequence[str], mark: str, data: Data, says_utc: bool = False) -> Times:
    """Raises BadTime, with the row, for times that are unreadable, ambiguous or ill spaced.

    `mark` is the decimal mark, and `says_utc` whether the header says that the times are in UTC.
    """
    try:
        candidates = _candidates(cells, mark, data)
    except BadTime as fault:
        if data.spacing != "rows" or data.time_format or data.timezone:
            raise
        reason = f"since {quote(cells[fault.row])} cannot be read"
        return _as_labels(cells, data, reason)
    candidates = [
        replace(times, stated_newest_first=data.newest_first, has_zone=times.has_zone or says_utc)
        for times in candidates
    ]
    faults = [_spacing_fault(times, cells, data) for times in candidates]
    valid = [times for times, fault in zip(candidates, faults, strict=True) if not fault]
    if not valid and data.spacing == "even":
        valid = [found for times in candidates if (found := _with_daylight_saving(times, cells))]
    if not valid:
        furthest = max(filter(None, faults[::-1]), key=lambda fault: fault.row)
        if data.spacing != "rows":
            raise furthest
        return _as_labels(cells, data, f"since {furthest.problem}")
    chosen = _only_reading(valid, cells, data)
    if data.spacing == "actual" and not chosen.are_even and _with_daylight_saving(chosen, cells):
        text = (
            "The clock jumps by an hour just where it does for daylight saving, and that step is "
            'taken as it is written. Give data.timezone, if only as "UTC".'
        )
        return replace(chosen, warnings=[*chosen.warnings, text])
    return chosen


def _text_labels(cells: Sequence[str]) -> "pd.Index[str]":
    return pd.Index([cell.strip() for cell in cells])


def _as_labels(cells: Sequence[str], data: Data, reason: str) -> Times:
    labels = _text_labels(cells)
    text = f"The times are kept as labels, {reason}."
    if data.newest_first is not None:
        return Times(labels, stated_newest_first=data.newest_first, notes=[text])
    order = "The rows are taken in the file's order; data.newest_first = false confirms that."
    return Times(labels, warnings=[f"{text} {order}"])


def _only_reading(valid: list[Times], cells: Sequence[str], data: Data) -> Times:
    """Return the reading on which all valid ones agree. Raise BadTime if they differ."""
    first = valid[0]
    other = next((each for each in valid if not each.labels.equals(first.labels)), None)
    if other is None or not first.are_dates:
        return first
    if data.spacing == "rows" and other.newest_first == first.newest_first:
        labels, order = _text_labels(cells), np.arange(len(cells))
        return Times(labels, -order if first.newest_first else order, rounding=np.nan)
    row = int((first.labels != other.labels).argmax())
    first_date, second_date = (f"{each.labels[row]:%d %B %Y}" for each in (first, other))
    raise BadTime(
        row,
        f"{quote(cells[row])} may have the day or the month first, as {first_date} or "
        f'{second_date}; give data.time_format, as in "%d/%m/%Y", or write 2024-01-31',
    )


def _candidates(cells: Sequence[str], mark: str, data: Data) -> list[Times]:
    empty = next((row for row, cell in enumerate(cells) if not cell.strip()), None)
    if empty is not None:
        raise BadTime(empty, "the time is '', an empty cell; fill it in, or remove the row")
    form = data.time_format
    if form != "number" and (form or np.isnan(numbers.column(cells[:1], mark)[0])):
        return [
            times_from_dates(each, cells, data) for each in readings_of(cells, form, data.century)
        ]
    found = [_times_from_numbers(cells, mark, data.stamp_unit)]
    if not (form or data.stamp_unit) and are_compact_dates(cells):
        with suppress(BadTime):
            dates = [times_from_dates(each, cells, data) for each in readings_of(cells, None)]
            may_be_numbers = data.spacing == "even" and not (data.time_unit or data.timezone)
            return found + dates if may_be_numbers else dates
    return found


def _times_from_numbers(cells: Sequence[str], mark: str, unit: str | None) -> Times:
    values = numbers.column(cells, mark)
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        raise BadTime(row, f"the time {quote(cells[row])} is not a number; mend or remove the row")
    largest = np.abs(values).max()
    if largest < 2**53 and (values == values.round()).all():
        labels = values.astype(int)
    elif largest < 2**62 and all(map(_WHOLE.fullmatch, cells)):
        labels = np.array([int(cell) for cell in cells])  # nanoseconds have too many digits
    else:
        labels = values
    elapsed = (labels - labels[0]).astype(float) if unit or largest >= 2**53 else values
    digits = next(
        (d for d in range(6) if np.allclose(values, values.round(d), rtol=1e-14, atol=0)), 9
    )
    seconds = SECONDS[unit] if unit else None
    return Times(pd.Index(labels), elapsed, seconds_each=seconds, rounding=10.0**-digits)


def times_from_dates(reading: Reading, cells: Sequence[str], data: Data) -> Times:
    """Return the times in UTC if the cells or `data.timezone` give a zone, or else as written."""
    dates, local, has_zone = reading.universal, reading.local, reading.has_zone
    notes, warnings = [], []
    if data.timezone and not has_zone and reading.has_days:
        dates, has_zone = from_zone(local, data.timezone, cells), True
    elif data.timezone:
        reason = "a zone of their own" if has_zone else "no dates"
        warnings.append(f"data.timezone has no effect, since the times have {reason}.")
    if not dates.equals(local):
        notes.append("The times are given in UTC.")
    if data.time_format and isinstance(cells[0], StoredDate):
        notes.append("data.time_format is not needed, since the times are stored as dates.")
    if "%y" in reading.form:
        years = " to ".join(dict.fromkeys(map(str, (local.year.min(), local.year.max()))))
        notes.append(f"The years have two digits, and are taken as {years}; see data.century.")
    elif data.century:
        warnings.append("data.century has no effect, since no year has two digits.")
    labels = dates if reading.has_days else _text_labels(cells)
    times = Times(labels, _seconds(dates), dates, 1.0, has_zone, notes=notes, warnings=warnings)
    months = np.abs(np.diff(12 * local.year + local.month))
    by_months = np.ptp(local.day) <= 4 or (local.day >= 26).all()
    if len(months) and by_months and 0 < months.min() == months.max():
        return replace(times, months=int(months[0]))
    # Every sixth hour of a local clock is even too, though one step a year is an hour short.
    by_clock = replace(times, elapsed=_seconds(local))
    if data.spacing == "even" and by_clock.are_even and by_clock.usual_step > 3600:
        return by_clock
    return times


def _seconds(dates: pd.DatetimeIndex) -> Array:
    return (dates - dates[0]).total_seconds().to_numpy()


def _with_daylight_saving(times: Times, cells: Sequence[str]) -> Times | None:
    """If the only odd steps lie just where a zone's clocks changed, they are no gaps."""
    if times.has_zone or not isinstance(times.labels, pd.DatetimeIndex):
        return None
    for zone in USUAL_ZONES:
        with suppress(BadTime):
            found = replace(times, elapsed=_seconds(from_zone(times.labels, zone, cells)))
            if found.are_even and (jumps := found.steps != times.steps).any():
                text = (
                    f"The clock jumps at {quote(cells[int(jumps.argmax()) + 1])}, as it did for "
                    f"daylight saving in {zone}, so the rows are taken as even. Give "
                    "data.timezone to confirm it."
                )
                return replace(found, warnings=[*times.warnings, text])
    return None


def _spacing_fault(times: Times, cells: Sequence[str], data: Data) -> BadTime | None:
    """The first row whose time does not fit the spacing."""
    if not len(steps := times.steps):
        return None
    hint = ""
    if times.are_dates and not times.has_zone and steps.min() >= -3600 and times.usual_step < DAY:
        hint = ", or give data.timezone if the clocks went back"
    if (steps < 0).any():
        row, direction = int((steps < 0).argmax()) + 1, "later" if times.newest_first else "earlier"
        if data.newest_first is not None:
            hint += ", or change data.newest_first"
        problem = f"the time {quote(cells[row])} is {direction} than {quote(cells[row - 1])}"
        return BadTime(row, f"{problem} above it", f"sort the rows by time{hint}")
    for row in (np.flatnonzero(steps == 0) + 1).tolist():
        if fault := _repeat_fault(times, row, cells[row], data.spacing, hint):
            return fault
    if data.spacing == "even" and not times.are_even:
        row = int(uneven_steps(times).argmax()) + 1
        kind = Gap if steps[row - 1] > times.usual_step else BadTime
        return kind(row, f"the time {quote(cells[row])} {_why_uneven(times, row, cells[row - 1])}")
    return None


def _repeat_fault(times: Times, row: int, cell: str, spacing: str, hint: str) -> BadTime | None:
    """The fault in a time that repeats the one above, or None if two rows may have this time."""
    problem = f"the time {quote(cell)} repeats the one above"
    if spacing == "even":
        remedy = f'if both were observed then, set data.spacing = "actual", or else keep one{hint}'
        return BadTime(row, problem, remedy)
    if spacing == "rows":
        return BadTime(row, problem, "a row is a cycle")
    is_local = not times.has_zone and isinstance(times.labels, pd.DatetimeIndex)
    if is_local and times.labels[row].hour < 4 and (zone := zone_that_repeats(times.labels[row])):
        problem += f", just when the clocks went back in {zone}"
        return BadTime(row, problem, 'give data.timezone, if only as "UTC"')
    return None


def _why_uneven(times: Times, row: int, above: str) -> str:
    step, usual, labels = float(times.steps[row - 1]), times.usual_step, times.labels
    found = (
        f"is {step_text(times, step)} from {quote(above)}, and the usual step is "
        f"{step_text(times, usual)}"
    )
    weekdays = isinstance(labels, pd.DatetimeIndex) and (labels.day_of_week < 5).all()
    if weekdays and times.steps.min() == DAY and step < 5 * DAY:
        return f'{found}; for business days, set data.spacing = "rows", so that a row is a cycle'
    ratio = step / usual
    if ratio > 1.5 and abs(ratio - round(ratio)) < JITTER:
        remedy = "for evenly spaced times add a row with its time and no values for each gap"
        return f"{found}; {remedy}, {_CHOICES}"
    return f"{found}; give evenly spaced times, {_CHOICES}"
