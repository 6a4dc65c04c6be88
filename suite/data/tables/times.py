"""A column of times: which reading of it holds, in what order it runs, and how it is spaced."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from filterbench.data.tables.dates import DAY, BadTime, Reading, are_compact_dates, readings_of
from filterbench.data.tables.remarks import quote
from filterbench.data.tables.zones import USUAL_ZONES, from_zone, zone_that_repeats
from filterbench.files import numbers
from filterbench.models.numerics.arrays import Array
from filterbench.spec.schema.data import SECONDS, Data

JITTER = 0.15  # of the usual step, by which an even one may differ
_CHOICES = 'or set data.spacing to "rows" (a row is a cycle) or "actual" (it lasts as its step)'
_WHOLE = re.compile(r"\s*-?[0-9]{1,19}\s*")


class Gap(BadTime):
    """A step that is longer than the usual one, among times that should be even."""


@dataclass(frozen=True)
class Times:
    """In the file's order."""

    labels: "pd.Index"
    elapsed: Array | None = None
    """Numbers as they are, or from the first for stamps, or seconds for dates; None for labels."""
    dates: pd.DatetimeIndex | None = None
    """Times of day alone are put on one arbitrary day."""
    seconds_each: float | None = None
    """The unit of `elapsed`, if it is known."""
    has_zone: bool = False
    months: int = 0
    """The step, if that is a whole number of months."""
    rounding: float = 0.0
    """Of `elapsed`; NaN if that tells only the rows' order."""
    stated_newest_first: bool | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def are_dates(self) -> bool:
        return self.dates is not None

    @cached_property
    def newest_first(self) -> bool:
        if self.stated_newest_first is not None:
            return self.stated_newest_first
        steps = np.diff([] if self.elapsed is None else self.elapsed)
        return bool((steps < 0).sum() > (steps > 0).sum())

    @cached_property
    def steps(self) -> Array:
        """Forwards in time, but in the file's order."""
        steps = np.diff([] if self.elapsed is None else self.elapsed)
        return -steps if self.newest_first else steps

    @property
    def usual_step(self) -> float:
        """The median of those that take any time."""
        steps = np.sort(self.steps[self.steps != 0])
        return float(steps[(len(steps) - 1) // 2]) if len(steps) else 0.0

    @property
    def are_even(self) -> bool:
        known = len(self.steps) > 0 and not np.isnan(self.rounding)
        return bool(self.months) or (known and not _uneven(self).any())

    def oldest_first(self) -> "Times":
        if not self.newest_first:
            return self
        return replace(
            self,
            labels=self.labels[::-1],
            elapsed=None if self.elapsed is None else self.elapsed[::-1],
            dates=None if self.dates is None else self.dates[::-1],
            stated_newest_first=False,
        )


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
    faults = [_fault(times, cells, data) for times in candidates]
    sound = [times for times, fault in zip(candidates, faults, strict=True) if not fault]
    if not sound and data.spacing == "even":
        sound = [found for times in candidates if (found := _with_daylight_saving(times, cells))]
    if not sound:
        furthest = max(filter(None, faults[::-1]), key=lambda fault: fault.row)
        if data.spacing != "rows":
            raise furthest
        return _as_labels(cells, data, f"since {str(furthest).partition(';')[0]}")
    chosen = _only_reading(sound, cells, data)
    if data.spacing == "actual" and not chosen.are_even and _with_daylight_saving(chosen, cells):
        text = (
            "The clock jumps by an hour just where it does for daylight saving, and that step is "
            'taken as it is written. Give data.timezone, if only as "UTC".'
        )
        return replace(chosen, warnings=[*chosen.warnings, text])
    return chosen


def _as_labels(cells: Sequence[str], data: Data, reason: str) -> Times:
    labels = pd.Index([cell.strip() for cell in cells])
    text = f"The times are kept as labels, {reason}."
    if data.newest_first is not None:
        return Times(labels, stated_newest_first=data.newest_first, notes=[text])
    order = "The rows are taken in the file's order; data.newest_first = false confirms that."
    return Times(labels, warnings=[f"{text} {order}"])


def _only_reading(sound: list[Times], cells: Sequence[str], data: Data) -> Times:
    first = sound[0]
    other = next((each for each in sound if not each.labels.equals(first.labels)), None)
    if other is None or not first.are_dates:
        return first
    if data.spacing == "rows" and other.newest_first == first.newest_first:
        labels, order = pd.Index([cell.strip() for cell in cells]), np.arange(len(cells))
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
        return [of_dates(each, cells, data) for each in readings_of(cells, form, data.century)]
    found = [_of_numbers(cells, mark, data.stamp_unit)]
    if not (form or data.stamp_unit) and are_compact_dates(cells):
        with suppress(BadTime):
            dates = [of_dates(each, cells, data) for each in readings_of(cells, None)]
            may_be_numbers = data.spacing == "even" and not (data.time_unit or data.timezone)
            return found + dates if may_be_numbers else dates
    return found


def _of_numbers(cells: Sequence[str], mark: str, unit: str | None) -> Times:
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


def of_dates(reading: Reading, cells: Sequence[str], data: Data) -> Times:
    """In UTC if the cells or `data.timezone` give a zone, and otherwise as they are written."""
    dates, local, has_zone = reading.universal, reading.local, reading.has_zone
    notes, warnings = [], []
    if data.timezone and not has_zone and reading.has_days:
        dates, has_zone = from_zone(local, data.timezone, cells), True
    elif data.timezone:
        reason = "a zone of their own" if has_zone else "no dates"
        warnings.append(f"data.timezone has no effect, since the times have {reason}.")
    if not dates.equals(local):
        notes.append("The times are given in UTC.")
    if "%y" in reading.form:
        years = " to ".join(dict.fromkeys(map(str, (local.year.min(), local.year.max()))))
        notes.append(f"The years have two digits, and are taken as {years}; see data.century.")
    elif data.century:
        warnings.append("data.century has no effect, since no year has two digits.")
    labels = dates if reading.has_days else pd.Index([cell.strip() for cell in cells])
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


def _uneven(times: Times) -> Array:
    usual = times.usual_step
    slack = JITTER * usual
    if usual % 1 > 0 and times.rounding < usual / 3:
        slack += times.rounding
    return (np.abs(times.steps - usual) > slack) | (times.steps <= 0)


def _fault(times: Times, cells: Sequence[str], data: Data) -> BadTime | None:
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
        problem = f"is {direction} than {quote(cells[row - 1])} above it; sort the rows by time"
        return BadTime(row, f"the time {quote(cells[row])} {problem}{hint}")
    for row in (np.flatnonzero(steps == 0) + 1).tolist():
        if problem := _why_not_twice(times, row, data.spacing, hint):
            return BadTime(row, f"the time {quote(cells[row])} repeats the one above{problem}")
    if data.spacing == "even" and not times.are_even:
        row = int(_uneven(times).argmax()) + 1
        kind = Gap if steps[row - 1] > times.usual_step else BadTime
        return kind(row, f"the time {quote(cells[row])} {_why_uneven(times, row, cells[row - 1])}")
    return None


def _why_not_twice(times: Times, row: int, spacing: str, hint: str) -> str:
    """Empty if two rows may have this time."""
    if spacing == "even":
        return f'; if both were observed then, set data.spacing = "actual", or else keep one{hint}'
    if spacing == "rows":
        return "; a row is a cycle"
    is_local = not times.has_zone and isinstance(times.labels, pd.DatetimeIndex)
    if is_local and times.labels[row].hour < 4 and (zone := zone_that_repeats(times.labels[row])):
        return f', just when the clocks went back in {zone}; give data.timezone, if only as "UTC"'
    return ""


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


def step_text(times: Times, step: float) -> str:
    """A step of `times.elapsed`, with a unit if that is known."""
    if times.seconds_each is None:
        return f"{step:.6g}"
    seconds = step * times.seconds_each
    unit = next((unit for unit in ("d", "h", "min") if seconds >= SECONDS[unit]), "s")
    return f"{seconds / SECONDS[unit]:.6g} {unit}"
