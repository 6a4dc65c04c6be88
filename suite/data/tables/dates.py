"""Dates and times of day as people write them. A column may have several readings."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.parser import parserinfo

from filterbench.data.tables.cells import StoredDate
from filterbench.data.tables.remarks import quote
from filterbench.models.numerics.arrays import Array

DAY = 86400.0
_LAST_SHORT_YEAR = 2029  # as in spreadsheets, 29 is 2029 and 30 is 1930
_NAMES = parserinfo()
_UTC_MARK = re.compile(r"(?i)(?<![a-z])(z|utc|gmt)$")
_CLOCK = re.compile(
    r"(?P<date>.*?)(?:^|[\st,_]+)(?P<h>\d{1,3})(?::(?P<m>[0-5]\d)|(?=\s*[ap]\.?m))"
    r"(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?|[a-z]{1,5})?"
)
_DATE_DIRECTIVE = re.compile(r"%[YyGmbBdjcx]|^ISO8601$|^mixed$")
_COMPACT = re.compile(r"((?:1[89]|2[01])\d{6})[t _-]?(\d\d)(\d\d)?(\d\d(?:\.\d+)?)?(z|[+-]\d{4})?")
_HOURS_EAST = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2}
_HOURS_EAST |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_HOURS_EAST |= {"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
# For cells whose words and numbers are joined by dashes. Those of one list compete.
_FORMS = [
    ["%Y-%m-%d", "%Y-%b-%d", "%d-%b-%Y", "%b-%d-%Y", "%m-%d-%Y", "%d-%m-%Y", "%G-w-%V-%u"],
    ["%m-%d-%y", "%d-%m-%y", "%d-%b-%y", "%b-%d-%y", "%y-%m-%d"],
    ["%Y-%m", "%m-%Y", "%b-%Y", "%Y-%b", "%b-%y", "%Y-m-%m", "%Y-j-%j"],
]


class BadTime(ValueError):
    """The time in `row` (from 0) cannot be read, or does not fit the spacing."""

    def __init__(self, row: int, problem: str, remedy: str = "") -> None:
        super().__init__(f"{problem}; {remedy}" if remedy else problem)
        self.row, self.problem = row, problem


class Reading(NamedTuple):
    """One way to read a whole column as dates, such as with the day first."""

    form: str
    """The format for strptime. It is empty for stored dates and for times of day."""
    local: pd.DatetimeIndex
    """The dates as they are written, before any offset is taken off."""
    offsets: Array | None
    """Seconds east of UTC, if the cells give zones."""
    has_days: bool = True
    has_zone: bool = False
    """Whether the cells give an offset or a known zone's name."""

    @property
    def universal(self) -> pd.DatetimeIndex:
        return self.local if self.offsets is None else self.local - _as_timedeltas(self.offsets)


def _as_timedeltas(seconds: Array) -> pd.TimedeltaIndex:
    return pd.TimedeltaIndex(np.round(seconds * 1e6).astype("timedelta64[us]"))


def _split_date_and_clock(cell: str) -> tuple[str, float, str]:
    """The date's text, the seconds into the day, and the zone."""
    text = cell.strip().lower()
    if compact := _COMPACT.fullmatch(text):
        day, hour, minute, second, zone = compact.groups()
        text = f"{day} {hour}:{minute or '00'}:{second or '00'}{zone or ''}"
    if not (found := _CLOCK.fullmatch(text)):
        return text, 0.0, ""
    day, hour, minute, second, half, zone = found.groups()
    hours = int(hour) % 12 if half else int(hour)
    if half == "p":
        hours += 12
    if day and hours > 24:
        return text, 0.0, ""
    seconds = 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))
    if "day" in day and (elapsed := re.fullmatch(r"(\d+) days?", day)):
        return "", seconds + DAY * int(elapsed[1]), ""
    return day, seconds, zone or ""


def _join_by_dashes(text: str) -> str:
    """Join a date's parts by dashes, with English months, and a quarter as its first month."""
    words = re.findall(r"[^\W\d]+|\d+|[^\w\s,./'’:-]", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    words = [word for word in words if len(word) < 3 or _NAMES.weekday(word) is None]
    months = [_NAMES.month(word) for word in words]
    text = "-".join(_NAMES.MONTHS[m - 1][0] if m else w for w, m in zip(words, months, strict=True))
    text = re.sub(
        r"^((?:1[89]|2[01])\d\d)(\d\d)(\d\d)?$", lambda m: "-".join(filter(None, m.groups())), text
    )
    text = re.sub(r"^(\d{4})-(\d{3})$", r"\1-j-\2", text)
    text = re.sub(r"^(\d{4}-w-\d\d?)$", r"\1-1", re.sub(r"^w-(\d\d?)-(\d{4})$", r"\2-w-\1", text))
    for pattern in (
        r"(?P<y>\d{4})-q-(?P<q>[1-4])",
        r"(?=.*q)(q-)?(?P<q>[1-4])(-q)?-(?P<y>\d\d(\d\d)?)",
    ):
        if found := re.fullmatch(pattern, text):
            return f"{_NAMES.MONTHS[3 * int(found['q']) - 3][0]}-{found['y']}"
    return text


@lru_cache(maxsize=4096)
def _forms_of(text: str) -> list[str]:
    """The formats that fit one date, such as both day first and month first for 01/02/2024."""
    dashed = _join_by_dashes(text)
    if not re.fullmatch(r"[\w-]{4,20}", dashed) or "-" not in dashed:
        return []
    for forms in _FORMS:
        if fitting := [
            f for f in forms if pd.notna(pd.to_datetime(dashed, format=f, errors="coerce"))
        ]:
            # With points or slashes, a short year comes first only if nothing else fits.
            last = [form for form in fitting if form != "%y-%m-%d"]
            return fitting if "-" in text else last or fitting
    return []


def looks_like_clock(cell: str) -> bool:
    """Whether the cell is a time of day without a date."""
    return ":" in cell and not _split_date_and_clock(cell)[0]


def looks_like_date(cell: str) -> bool:
    """Whether the cell is a date or a time of day. A plain number is neither."""
    if len(cell) > 60 or not re.search(r"\d", cell) or re.fullmatch(r"[\s+-]*\d*[.,]?\d*\s*", cell):
        return False
    return looks_like_clock(cell) or bool(_forms_of(_split_date_and_clock(cell)[0]))


def are_compact_dates(cells: Sequence[str]) -> bool:
    """Numbers such as 20240131, with or without the day, or with the hour and more."""
    pattern = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(\d\d){0,3})?")
    return len({len(cell.strip()) for cell in cells}) == 1 and all(
        pattern.fullmatch(cell.strip()) for cell in cells
    )


def readings_of(
    cells: Sequence[str], time_format: str | None, century: int | None = None
) -> list[Reading]:
    """Each way in which all the cells are dates. Raises BadTime if there is none."""
    if stored := _stored_dates(cells):
        return [stored]
    if time_format:
        return [_by_format(cells, time_format, century)]
    days, clocks, zones = zip(*map(_split_date_and_clock, cells), strict=True)
    seconds, offsets = np.array(clocks), _offsets(zones, cells)
    has_zone = offsets is not None or zones[0] in _HOURS_EAST
    if not days[0]:
        if any(days):
            row = next(row for row, day in enumerate(days) if day)
            raise BadTime(row, f"{quote(cells[row])} is no time of day, as the first is; mend it")
        return [Reading("", _on_one_day(seconds), offsets, has_days=False, has_zone=has_zone)]
    codes, distinct = pd.factorize(np.array(days, dtype=object))
    iso = re.compile(r"\d{4}-\d\d-\d\d")
    dashed = pd.Index([day if iso.fullmatch(day) else _join_by_dashes(day) for day in distinct])
    found, furthest = [], 0
    for form in _forms_of(days[0]):
        dates = _parse_dates(dashed, form)[codes]
        if dates.hasnans:
            furthest = max(furthest, int(dates.isna().argmax()))
        else:
            dates = _in_their_century(dates, century) if "%y" in form else dates
            local = dates.as_unit("us") + _as_timedeltas(seconds)
            found.append(Reading(form, local, offsets, has_zone=has_zone))
    if found:
        return found
    if furthest:
        raise BadTime(furthest, f"{quote(cells[furthest])} is not a date like the first; mend it")
    raise BadTime(
        0,
        f"{quote(cells[0])} is no number, and no time of a known form; mend it, or give "
        'data.time_format, or name the column of times in data.time, or set data.spacing = "rows"',
    )


def _stored_dates(cells: Sequence[str]) -> Reading | None:
    """Take the cells' own values, if all were stored as dates, and all or none have a zone."""
    values = [cell.value for cell in cells if isinstance(cell, StoredDate)]
    offsets = [offset.total_seconds() for v in values if (offset := v.utcoffset()) is not None]
    if len(values) < len(cells) or 0 < len(offsets) < len(cells):
        return None
    if offsets:
        values = [value.replace(tzinfo=None) for value in values]
    local = pd.DatetimeIndex(values)
    if not local.nanosecond.to_numpy().any():
        local = local.as_unit("us")
    return Reading("", local, np.array(offsets) if offsets else None, has_zone=bool(offsets))


def _parse_dates(texts: "pd.Index[str]", form: str) -> pd.DatetimeIndex:
    """Parse by one format, with NaT for what does not fit. A time with an offset goes to UTC."""
    texts = texts.where(~texts.isin(["now", "today"]), "")  # for these, pandas asks the clock
    dates = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    return pd.DatetimeIndex(dates).tz_localize(None)


def _on_one_day(seconds: Array) -> pd.DatetimeIndex:
    """Put times of day on an arbitrary date. Unless they only rise, they may pass midnight."""
    if seconds.max() <= DAY and (np.diff(seconds) < 0).any():
        seconds = np.unwrap(seconds, period=DAY)
    return pd.Timestamp(0).as_unit("us") + _as_timedeltas(seconds)


def _by_format(cells: Sequence[str], form: str, century: int | None) -> Reading:
    try:
        texts = pd.Index(cells).str.strip()
        dates = _parse_dates(texts, form)
    except (ValueError, re.error) as error:
        raise BadTime(0, f"data.time_format cannot read {quote(cells[0])}: {error}") from None
    if dates.hasnans:
        row = int(dates.isna().argmax())
        raise BadTime(row, f"{quote(cells[row])} does not fit data.time_format {form!r}; mend one")
    dates = dates.as_unit("us")
    if "%y" in form:
        dates = _in_their_century(dates, century)
    has_days = bool(_DATE_DIRECTIVE.search(form))
    if not has_days:
        dates = _on_one_day((dates - dates.normalize()).total_seconds().to_numpy())
    has_zone = "%z" in form.lower() or bool(_UTC_MARK.search(texts[0]))
    return Reading(form, dates, np.zeros(len(dates)) if has_zone else None, has_days, has_zone)


def _offsets(zones: Sequence[str], cells: Sequence[str]) -> Array | None:
    """Each row's seconds east of UTC, or None if the zones tell nothing about the steps."""
    known = {}
    for zone in set(zones):
        if found := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
            sign = -1 if found[1] == "-" else 1
            known[zone] = sign * (3600 * int(found[2]) + 60 * int(found[3] or 0))
        elif zone in _HOURS_EAST:
            known[zone] = 3600 * _HOURS_EAST[zone]
    if len(set(zones)) == 1 and (not known or zones[0].isalpha()):
        if _UTC_MARK.fullmatch(zones[0]):
            return np.zeros(len(zones))
        return None  # one name may stand for several zones, and changes no step
    if len(known) < len(set(zones)):
        row = next(row for row, zone in enumerate(zones) if zone not in known)
        problem = "has a zone that is unknown" if zones[row] else "has no zone, and others have"
        raise BadTime(row, f"{quote(cells[row])} {problem}; write each as an offset, like +01:00")
    return np.array([known[zone] for zone in zones], dtype=float)


def _in_their_century(dates: pd.DatetimeIndex, century: int | None) -> pd.DatetimeIndex:
    """Two-digit years run on across a century. The oldest lies in `century`, if that is given."""
    written = dates.year.to_numpy()
    years = np.unwrap(written, period=100)
    if century is None:
        centuries_back = (years.max() - _LAST_SHORT_YEAR + 99) // 100
    else:
        centuries_back = (years.min() - century) // 100
    shifts = years - written - 100 * centuries_back
    moved = pd.Series(dates.as_unit("us"))
    for shift in np.unique(shifts):
        moved[shifts == shift] += pd.DateOffset(years=int(shift))
    return pd.DatetimeIndex(moved)
