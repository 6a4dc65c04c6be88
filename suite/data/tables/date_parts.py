"""Times that are spread over several columns, such as a year, a month and a day."""

import re
from collections.abc import Sequence

_PARTS = ("year", "quarter", "month", "week", "day", "hour", "minute", "second")
_SHORT_NAMES = {"yy": "year", "yyyy": "year", "yr": "year", "mo": "month", "mon": "month"}
_SHORT_NAMES |= {"dd": "day", "dy": "day", "doy": "day", "hh": "hour"}
_SHORT_NAMES |= {"ss": "second", "sec": "second"}
# These name other things too, such as a minimum, so they count only after the part before them.
_NAMES_AFTER = {("year", "mm"): "month", ("day", "mm"): "month", ("day", "hr"): "hour"}
_NAMES_AFTER |= {("hour", "mm"): "minute", ("hour", "mn"): "minute", ("hour", "min"): "minute"}
_SEPARATORS = {"quarter": "Q", "week": "W", "month": "-", "day": "-", "minute": ":", "second": ":"}


def part_names(names: Sequence[str]) -> list[str]:
    """Which part of a date each of the neighbouring columns holds; "" for any other column."""
    parts: list[str] = []
    for name in (name.lower() for name in names):
        before = parts[-1] if parts else ""
        short = _SHORT_NAMES.get(name) or _NAMES_AFTER.get((before, name), "")
        parts.append(name if name in _PARTS else short)
    return parts


def join_date_parts(
    names: Sequence[str], columns: Sequence[Sequence[str]], has_format: bool
) -> list[str]:
    """One text for each row, from a date and a time of day, or from a year, a month and so on.

    With `has_format`, the columns keep their order, and those with short names are only
    separated by spaces, so that `data.time_format` can be written from the file's own looks.
    """
    parts = [name.lower() for name in names] if has_format else _parts_of(names, columns)
    if not has_format and all(parts):
        order = sorted(range(len(parts)), key=lambda at: _PARTS.index(parts[at]))
        parts, columns = [parts[at] for at in order], [columns[at] for at in order]
    separators = dict(_SEPARATORS)
    if parts[:2] == ["year", "day"] and "month" not in parts:
        separators["day"] = "-j-"  # of the year

    def text(part: str, cell: str) -> str:
        cell = re.sub(r"^(\d+)\.0*$", r"\1", cell.strip())
        if part == "hour" and "minute" not in parts and ":" not in cell:
            return f" {cell}:00"
        if part == "quarter":
            cell = cell.lstrip("Qq")
        if part in ("minute", "second"):
            whole, point, fraction = cell.partition(".")
            cell = whole.zfill(2) + point + fraction
        return separators.get(part, " ") + cell

    return ["".join(map(text, parts, row)).strip() for row in zip(*columns, strict=True)]


def _parts_of(names: Sequence[str], columns: Sequence[Sequence[str]]) -> list[str]:
    """Four or more columns of numbers that begin with a whole year need no known names."""
    parts, starts = part_names(names), [column[0].strip() for column in columns]
    in_order = ["year", "month", "day", "hour", "minute", "second"][: len(names)]
    is_numeric = all(re.fullmatch(r"\d+(\.\d*)?", cell) for cell in starts)
    agrees = all(part in ("", usual) for part, usual in zip(parts, in_order, strict=False))
    if 4 <= len(names) <= 6 and is_numeric and agrees and re.fullmatch(r"\d{4}(\.0*)?", starts[0]):
        return in_order
    return parts
