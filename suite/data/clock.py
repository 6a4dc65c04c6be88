"""The file's times on the model's clock: their unit, their origin, and the keys that set those."""

import re

import numpy as np
import pandas as pd

from filterbench.data.tables.columns import Evidence
from filterbench.data.tables.dates import BadTime, readings_of
from filterbench.data.tables.observations import ObservationTable
from filterbench.data.tables.remarks import Remarks, quote
from filterbench.data.tables.time_column import times_from_dates
from filterbench.data.tables.times import JITTER, Times, step_text
from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import BadKey
from filterbench.models.system import System
from filterbench.spec.schema.data import SECONDS, Data
from filterbench.wording import count_of

_MONTHS_IN = {"month": 1, "year": 12}
_UNIX_SECONDS = (3e8, 4.2e9)  # from 1979 to 2103
_NAMED_UNITS = {
    "ns": "ns|nsec|nanos|nanoseconds?",
    "us": "us|µs|usec|micros|microseconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}


def model_steps(times: Times, unit: str | None) -> Array | None:
    """The steps between the rows in the model's time; None if that needs a `unit`."""
    if times.seconds_each is None:
        return times.steps
    if unit is None:
        return None
    if unit in _MONTHS_IN and (dates := _monthly_dates(times)) is not None:
        return np.diff(12 * dates.year + dates.month) / _MONTHS_IN[unit]
    return times.steps * times.seconds_each / SECONDS[unit]


def _monthly_dates(times: Times) -> pd.DatetimeIndex | None:
    """The dates, if they are whole months apart, whatever the months' lengths."""
    if not isinstance(dates := times.labels, pd.DatetimeIndex):
        return None
    months = np.diff(12 * dates.year + dates.month)[times.steps != 0]
    same_day = dates.day.nunique() == 1 or dates.is_month_end.all()
    return dates if times.months or (months.all() and same_day) else None


def missing_time_unit(times: Times) -> BadKey:
    remedy = 'give the unit of the model\'s time, as in "s"'
    if not times.are_dates:
        return BadKey("data.time_unit", f"is missing, and data.stamp_unit needs it; {remedy}")
    return BadKey(
        "data.time_unit",
        f"is missing; the times are dates, so {remedy} (or, if they are plain numbers, set "
        'data.time_format = "number")',
    )


def _depends_on_time(system: System) -> bool:
    parts = [system.model, system.noise_of, system.inputs, *system.network.sensors]
    return any(part and "time" in part.depends_on for part in parts)


def check_time_keys(
    data: Data, system: System, observed: ObservationTable, remarks: Remarks
) -> None:
    """Warn of each key about times that has no effect, and ask for a unit that is unclear."""
    times = observed.times
    if not times.are_known:
        unused = ["time_unit", "stamp_unit", "timezone", "century", "time_format"]
        reason = "no times were read"
    elif times.are_dates:
        unused, reason = ["stamp_unit"], "the times are dates"
    else:
        unused, reason = ["timezone", "century"], "the times are numbers"
        if not data.stamp_unit:
            _check_unit(data, system, observed, remarks)
    for key in unused:
        if getattr(data, key) is not None:
            remarks.warn(f"data.{key} has no effect, since {reason}.")


def _check_unit(data: Data, system: System, observed: ObservationTable, remarks: Remarks) -> None:
    """Plain numbers are in the model's unit, unless they look like stamps of another."""
    unit, evidence = _apparent_unit(observed)
    remedy = f'set data.stamp_unit = "{unit}" if that is their unit'
    matters = data.spacing == "actual" or data.time_origin is not None
    if data.time_unit and unit and unit != data.time_unit and matters:
        raise BadKey(
            "data.stamp_unit",
            f"is missing. The times {evidence}, but the model's time is in {data.time_unit}; "
            f"{remedy}",
        )
    if data.time_unit and unit != data.time_unit:
        remarks.warn(
            f"The times are numbers, so they are taken to be in {data.time_unit} already, and "
            "data.time_unit has no effect. Give their own unit in data.stamp_unit."
        )
    elif data.time_unit:
        remarks.note(f"The times are taken to be in {unit}, as the model's time is.")
    elif unit in ("ms", "us", "ns") and matters:
        steps = observed.times.steps
        if len(steps) and not 0.1 < observed.times.usual_step / system.timetable.length < 10:
            remarks.warn(
                f"The times {evidence}, and are taken as the model's own. If its unit is another, "
                f"give that in data.time_unit, and {remedy}."
            )


def _apparent_unit(observed: ObservationTable) -> tuple[str | None, str]:
    """Return the unit that numeric times seem to have, and the evidence as a clause."""
    for unit, spellings in _NAMED_UNITS.items():
        if re.search(rf"(?i)(?<![^\W_])({spellings})(?![^\W_])", observed.time_name):
            return unit, f"are headed {quote(observed.time_name)}"
    for unit in ("s", "ms", "us", "ns"):
        if _UNIX_SECONDS[0] < observed.times.labels[0] * SECONDS[unit] < _UNIX_SECONDS[1]:
            return unit, f"look like {unit} since 1970"
    return None, ""


def start_time(data: Data, system: System, observed: ObservationTable, remarks: Remarks) -> float:
    """The model's time at the initial law, which holds one cycle before the first row."""
    length, times = system.timetable.length, observed.times
    if not _depends_on_time(system):
        if data.time_origin is not None:
            remarks.warn("data.time_origin has no effect, since nothing depends on the time t.")
        return 0.0
    if data.time_origin is None:
        first = length
        if times.are_known:
            _check_missing_origin(data, length, observed, remarks)
    else:
        first = _since_origin(times, data)
    remarks.note(f"The model's time is {first:.12g} at the first row.")
    return first - length


def _check_missing_origin(
    data: Data, length: float, observed: ObservationTable, remarks: Remarks
) -> None:
    """The file has times of its own, and the model's clock may not be meant to differ."""
    times, first = observed.times, observed.times.label(0)
    are_numbers = not times.are_dates
    scale = 1.0
    if data.stamp_unit and data.time_unit:
        scale = SECONDS[data.stamp_unit] / SECONDS[data.time_unit]
    if are_numbers and np.isclose(times.labels[0] * scale, length, rtol=1e-6, atol=0):
        return
    keeps_pace = data.spacing == "actual" or _step_unlike_cycle(times, data, length) is None
    if are_numbers and keeps_pace and observed.time_evidence is not Evidence.ROW_NUMBERS:
        raise BadKey(
            "data.time_origin",
            f"is missing, and the experiment depends on the time t. The first row's time is "
            f"{first}, but t would be {length:.6g} there; set data.time_origin = 0 for the file's "
            f"own times, or {times.labels[0] - length / scale:.15g} to keep that t",
        )
    remarks.warn(
        f"The experiment depends on the time t, which is {length:.6g} at the first row ({first}). "
        "Give the time at which t is 0 in data.time_origin."
    )


def _since_origin(times: Times, data: Data) -> float:
    """The model's time at the first row."""
    origin, key = data.time_origin, "data.time_origin"
    if not times.are_known:
        raise BadKey(key, "needs times that can be read; give data.time or data.time_format")
    if times.seconds_each is not None and data.time_unit is None:
        raise missing_time_unit(times)
    if times.dates is None:
        if not isinstance(origin, float):
            raise BadKey(key, f"is {origin!r}, but the times are numbers; give a number")
        since = float(times.labels[0] - origin)
        if times.seconds_each is None or data.time_unit is None:
            return since
        return since * times.seconds_each / SECONDS[data.time_unit]
    assert data.time_unit is not None
    first, start = times.dates[0], _origin_date(times, data)
    if data.time_unit in _MONTHS_IN and _monthly_dates(times) is not None:
        months = 12 * (first.year - start.year) + first.month - start.month
        both_end = first.is_month_end and start.is_month_end
        rest = 0.0 if both_end else (first - (start + pd.DateOffset(months=months))).total_seconds()
        return (months + rest / SECONDS["month"]) / _MONTHS_IN[data.time_unit]
    return (first - start).total_seconds() / SECONDS[data.time_unit]


def _origin_date(times: Times, data: Data) -> pd.Timestamp:
    """Parse `data.time_origin` as a date on the same clock as the file's dates."""
    text, has_days = str(data.time_origin), isinstance(times.labels, pd.DatetimeIndex)
    example = '"2024-01-31 12:00"' if has_days else '"12:00"'
    fault = BadKey("data.time_origin", f"is {data.time_origin!r}; give one like {example}")
    try:
        reading, *others = readings_of([text], None)
        origin = times_from_dates(reading, [text], data)
    except BadTime:
        raise fault from None
    if others or reading.has_days != has_days or isinstance(data.time_origin, float):
        raise fault
    if reading.has_zone and not times.has_zone:
        raise BadKey("data.time_origin", "has a zone, and the times have none; give data.timezone")
    assert origin.dates is not None
    return origin.dates[0]


def _step_unlike_cycle(times: Times, data: Data, length: float) -> float | None:
    """The usual step in the model's time, if that is known and is not the cycle's `length`."""
    steps = model_steps(times, data.time_unit) if times.are_known else None
    if steps is None or not len(steps):
        return None
    apart = float(np.median(steps))
    allowed = 0.01 if np.ptp(steps) < 1e-6 * length else JITTER
    return apart if abs(apart / length - 1) > allowed else None


def describe_times(
    data: Data, system: System, observed: ObservationTable, remarks: Remarks
) -> None:
    """Note the span and the step of the times, and warn if a row's step is not the cycle's."""
    times, length = observed.times, system.timetable.length
    unit = f" {data.time_unit}" if data.time_unit else ""
    text = f"Times: {times.label(0)} to {times.label(-1)}"
    if times.are_known and len(times.steps):
        least, most, usual = (
            step_text(times, s) for s in (times.steps.min(), times.steps.max(), times.usual_step)
        )
        step = usual if least == most else f"{usual} ({least} to {most})"
        text += f", with a step of {count_of(times.months, 'month') if times.months else step}"
    how = "Each cycle lasts as long as its step" if data.spacing == "actual" else "A row is a cycle"
    remarks.note(f"{text}. {how}, and the model's own cycle lasts {length:.6g}{unit}.")
    has_clock = data.time_unit or _has_own_time_scale(system.model) or _depends_on_time(system)
    if (
        data.spacing != "actual"
        and has_clock
        and (apart := _step_unlike_cycle(times, data, length))
    ):
        remarks.warn(
            f"{observed.sheet.source}: its rows are {apart:.6g}{unit} apart, but each is filtered "
            f"as a cycle of {length:.6g}{unit}. Change model.dt or observations.every, or set "
            'data.spacing = "actual".'
        )


def _has_own_time_scale(model: Model) -> bool:
    """A discrete model whose `dt` was left alone has no time of its own to differ from a file's."""
    continuous = model.integrates or getattr(model, "rate", None) is not None
    return bool(continuous or model.dt != 1 or model.depends_on & {"dt", "time"})
