"""A column of times: which reading of it holds, in what order it runs, and how it is spaced."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from filterbench.data.dates import DAY, BadTime, Reading, are_compact_dates, readings_of
from filterbench.data.remarks import quoted
from filterbench.files import numbers
from filterbench.models.numerics.arrays import Array
from filterbench.spec.data import Data

JITTER = 0.15  # of the usual step, by which an even one may differ
# One of each rule for daylight saving that is widely used.
_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York")
_SOUTHERN_ZONES = ("Australia/Sydney", "Pacific/Auckland")
_CHOICES = 'or set data.spacing to "rows" (a row is a cycle) or "actual" (it lasts as its step)'


@dataclass(frozen=True)
class Times:
    """In the file's order."""

    labels: "pd.Index"
    elapsed: Array | None = None
    """Numbers as they are, or seconds for dates; None for mere labels."""
    are_dates: bool = False
    months: int = 0
    """The step, if that is a whole number of months."""
    rounding: float = 0.0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def newest_first(self) -> bool:
        steps = np.diff([] if self.elapsed is None else self.elapsed)
        return bool((steps < 0).sum() > (steps > 0).sum())

    @property
    def steps(self) -> Array:
        """Forwards in time, but in the file's order."""
        return np.diff([] if self.elapsed is None else self.elapsed) * (1 - 2 * self.newest_first)

    @property
    def usual_step(self) -> float:
        return float(np.sort(self.steps)[(len(self.steps) - 1) // 2])


def read_times(cells: Sequence[str], mark: str, data: Data) -> Times:
    """Raises BadTime, with the row, for times that are unreadable, ambiguous or ill spaced."""
    try:
        candidates = _candidates(cells, mark, data)
    except BadTime as fault:
        if data.spacing != "rows" or data.time_format or data.timezone:
            raise
        text = f"The times are kept as labels, since {quoted(cells[fault.row])} cannot be read."
        return Times(pd.Index([cell.strip() for cell in cells]), warnings=[text])
    faults = [_fault(times, cells, data.spacing) for times in candidates]
    sound = [times for times, fault in zip(candidates, faults, strict=True) if not fault]
    if not sound and data.spacing == "even" and not data.timezone:
        sound = [found for times in candidates if (found := _with_daylight_saving(times, cells))]
    if not sound and data.spacing == "rows":
        first = max(filter(None, faults), key=lambda fault: fault.row)
        text = f"The rows are taken in the file's order, though {str(first).partition(';')[0]}."
        return Times(pd.Index([cell.strip() for cell in cells]), warnings=[text])
    if not sound:
        raise max(filter(None, faults[::-1]), key=lambda fault: fault.row)
    if not sound[0].are_dates or all(each.labels.equals(sound[0].labels) for each in sound):
        return sound[0]
    other = next(each for each in sound if not each.labels.equals(sound[0].labels))
    row = int((sound[0].labels != other.labels).argmax())
    first_date, second_date = (f"{each.labels[row]:%d %B %Y}" for each in (sound[0], other))
    if data.spacing == "rows" and other.newest_first == sound[0].newest_first:
        labels = pd.Index([cell.strip() for cell in cells])
        return Times(labels, np.arange(len(cells)) * (1 - 2 * other.newest_first), rounding=np.nan)
    raise BadTime(
        row,
        f"{quoted(cells[row])} may have the day or the month first, as {first_date} or "
        f'{second_date}; give data.time_format, as in "%d/%m/%Y", or write 2024-01-31',
    )


def _candidates(cells: Sequence[str], mark: str, data: Data) -> list[Times]:
    for row in (row for row, cell in enumerate(cells) if not cell.strip()):
        raise BadTime(row, "the time is '', an empty cell; fill it in, or remove the row")
    found, form = [], data.time_format
    if form == "number" or (not form and numbers.number(numbers.tidy(cells[0]), mark) is not None):
        found.append(_of_numbers(cells, mark))
        if form or not are_compact_dates(cells):
            return found
        with suppress(BadTime):
            dates = [_of_dates(each, cells, data) for each in readings_of(cells, None)]
            return found + dates if data.spacing == "even" and not data.time_unit else dates
        return found
    return [_of_dates(each, cells, data) for each in readings_of(cells, form)]


def _of_numbers(cells: Sequence[str], mark: str) -> Times:
    values = numbers.column(cells, mark)
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        raise BadTime(row, f"the time {quoted(cells[row])} is not a number; mend or remove the row")
    whole = (values == values.round()).all() and np.abs(values).max() < 2**53
    digits = next(
        (d for d in range(6) if np.allclose(values, values.round(d), rtol=1e-14, atol=0)), 9
    )
    return Times(pd.Index(values.astype(int) if whole else values), values, rounding=10.0**-digits)


def _of_dates(reading: Reading, cells: Sequence[str], data: Data) -> Times:
    dates, local, notes = reading.universal, reading.local, []
    if data.timezone and reading.offsets is None and reading.has_days:
        dates = _from_zone(local, data.timezone, cells)
    elif data.timezone:
        notes.append("data.timezone has no use, as the times have zones of their own or no dates.")
    if not dates.equals(local):
        notes.append("The times are given in UTC.")
    if "%y" in reading.form:
        years = " to ".join(dict.fromkeys(map(str, (local.year.min(), local.year.max()))))
        notes.append(f"The years have two digits, and are taken to be of the century of {years}.")
    labels = dates if reading.has_days else pd.Index([cell.strip() for cell in cells])
    times = Times(labels, _seconds(dates), True, notes=notes)
    months = np.abs(np.diff(12 * local.year + local.month))
    by_months = np.ptp(local.day) <= 4 or (local.day >= 26).all()
    if len(months) and by_months and 0 < months.min() == months.max():
        return replace(times, months=int(months[0]))
    # Every sixth hour of a local clock is even too, though one step a year is an hour short.
    by_clock = replace(times, elapsed=_seconds(local))
    if data.spacing == "even" and _is_even(by_clock) and by_clock.usual_step > 3600:
        return by_clock
    return times


def _seconds(dates: pd.DatetimeIndex) -> Array:
    return (dates - dates[0]).total_seconds().to_numpy()


def _is_even(times: Times) -> bool:
    return len(times.steps) > 0 and not _uneven(times).any()


def _from_zone(local: pd.DatetimeIndex, zone: str, cells: Sequence[str]) -> pd.DatetimeIndex:
    """Of an hour that comes twice, the rows until the clock goes back are the first."""
    order = slice(None, None, -1 if local[0] > local[-1] else 1)
    ahead = local[order].to_numpy()
    is_first = np.append(True, ahead[1:] > np.maximum.accumulate(ahead)[:-1])[order]
    try:
        placed = local.tz_localize(zone, ambiguous=is_first, nonexistent="NaT")
    except (KeyError, ValueError, OSError):
        problem = f"data.timezone {zone!r} is unknown, so {quoted(cells[0])} cannot be placed"
        raise BadTime(0, f'{problem}; give one like "Europe/Oslo"') from None
    if placed.hasnans:
        row = int(placed.isna().argmax())
        raise BadTime(row, f"clocks in {zone} skipped {quoted(cells[row])}; check data.timezone")
    return placed.tz_convert(None)


def _with_daylight_saving(times: Times, cells: Sequence[str]) -> Times | None:
    """If the only odd steps lie just where a zone's clocks changed, they are no gaps."""
    if (
        not isinstance(times.labels, pd.DatetimeIndex)
        or "The times are given in UTC." in times.notes
    ):
        return None
    for zone in _ZONES + _SOUTHERN_ZONES:
        with suppress(BadTime):
            found = replace(times, elapsed=_seconds(_from_zone(times.labels, zone, cells)))
            if _is_even(found):
                row = int((found.steps != times.steps).argmax()) + 1
                text = (
                    f"The clock jumps at {quoted(cells[row])}, as it did for daylight saving in "
                    f"{zone}, so the rows are taken as even. Give data.timezone to confirm it."
                )
                return replace(found, warnings=[text])
    return None


def _uneven(times: Times) -> Array:
    usual = times.usual_step
    slack = JITTER * usual + (times.rounding if times.rounding < usual / 3 else 0.0) * (
        usual % 1 > 0
    )
    return (np.abs(times.steps - usual) > slack) | (times.steps <= 0)


def _fault(times: Times, cells: Sequence[str], spacing: str) -> BadTime | None:
    if not len(steps := times.steps):
        return None
    local = times.are_dates and steps.min() >= -3600
    hint = ", or give data.timezone if the clocks went back" * bool(
        local and times.usual_step < DAY
    )
    direction = "later" if times.newest_first else "earlier"
    tests = [
        (steps < 0, f"is {direction} than {{}} above it; sort the rows by time{hint}"),
        (steps == 0, f"repeats the one above; keep one row for each cycle{hint}"),
    ]
    if spacing == "even" and not times.months:
        tests.append((_uneven(times), ""))
    for wrong, problem in tests:
        if wrong.any():
            row = int(wrong.argmax()) + 1
            problem = problem or _why_uneven(times, row)
            text = problem.replace("{}", quoted(cells[row - 1]))
            return BadTime(row, f"the time {quoted(cells[row])} {text}")
    return None


def _why_uneven(times: Times, row: int) -> str:
    step, usual, labels = float(times.steps[row - 1]), times.usual_step, times.labels
    found = (
        f"is {step_text(times, step)} from {{}}, and the usual step is {step_text(times, usual)}"
    )
    weekdays = isinstance(labels, pd.DatetimeIndex) and (labels.day_of_week < 5).all()
    if weekdays and times.steps.min() == DAY and step < 5 * DAY:
        return f'{found}; for business days, set data.spacing = "rows", so that a row is a cycle'
    ratio = step / usual
    if ratio > 1.5 and abs(ratio - round(ratio)) < JITTER:
        return f"{found}; for evenly spaced times add a row of empty cells for each gap, {_CHOICES}"
    return f"{found}; give evenly spaced times, {_CHOICES}"


def step_text(times: Times, step: float) -> str:
    if not times.are_dates:
        return f"{step:.6g}"
    units = ((DAY, "d"), (3600.0, "h"), (60.0, "min"), (1.0, "s"))
    size, unit = next((pair for pair in units if step >= pair[0]), units[-1])
    return f"{step / size:.6g} {unit}"
