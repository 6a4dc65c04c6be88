"""Numbers and names, as every report writes them."""

import math
import re
import sys
import unicodedata
from collections.abc import Mapping
from typing import Any

ABSENT = "–"
_PLAIN_SIGNS = dict(zip("−–⁻×·≈ᵀ†", "---x*~T+", strict=True))
_PLAIN_SIGNS |= {"≤": "<=", "≥": ">=", "±": "+/-", "→": "->", "∞": "inf", "√": "sqrt", "½": "1/2"}
Bounded = tuple[float, float, float]
"""A value, and the two ends of its interval."""


def capitalise(text: str) -> str:
    """Put the first letter in upper case, and leave the others, as in "RMSE", alone."""
    return text[:1].upper() + text[1:]


def number(value: float, digits: int = 3) -> str:
    """Write a number to so many significant `digits`. Whole numbers under a million stay whole."""
    if math.isnan(value):
        return ABSENT
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if abs(value) < 1e6 and (value == round(value) or abs(value) >= 10 ** (digits - 1)):
        return str(round(value))
    return re.sub(r"\.?e\+?(-?)0*", r"e\1", f"{value:#.{digits}g}").rstrip(".")


def has_interval(estimate: Bounded) -> bool:
    return estimate[1] > -math.inf or estimate[2] < math.inf


def interval(estimate: Bounded, digits: int = 3) -> str:
    if not has_interval(estimate):
        return ABSENT
    return f"{number(estimate[1], digits)} to {number(estimate[2], digits)}"


def with_interval(estimate: Bounded, digits: int = 3) -> str:
    """Write an estimate as "0.41 (0.39 to 0.44)", or its value alone if it has no interval."""
    value, low, high = estimate
    if not has_interval(estimate) or low == high:
        return number(value, digits)
    return f"{number(value, digits)} ({interval(estimate, digits)})"


def duration(seconds: float) -> str:
    """Write a time in s, ms or µs, to two digits."""
    if not math.isfinite(seconds):
        return "not taken"
    units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")]
    size, unit = next((pair for pair in units if seconds >= pair[0]), units[-1])
    return f"{number(seconds / size, 2)} {unit}"


def count_of(count: int, noun: str, plural: str = "") -> str:
    """Write "1 row" or "1,200 rows". Give the `plural` if it is not the noun with an s."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def one_line(text: str, limit: int | None = None) -> str:
    """Remove line breaks and control characters, and cut the text to `limit` characters."""
    line = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+", " ", text)
    return line if limit is None or len(line) <= limit else line[: limit - 1] + "…"


def assignments(values: Mapping[str, Any]) -> str:
    """Write a mapping as "a = 1, b = 2"."""
    return ", ".join(f"{key} = {one_line(str(value), 60)}" for key, value in values.items())


def printable(text: str) -> str:
    """Replace the signs that standard output cannot encode, such as ≤, by plain ones."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def shown(sign: str) -> str:
        for form in (sign, _PLAIN_SIGNS.get(sign), unicodedata.normalize("NFKC", sign)):
            if form and form.encode(encoding, "ignore").decode(encoding) == form:
                return form
        return unicodedata.name(sign, "?").rpartition(" ")[2].lower()

    return re.sub(r"[^\x00-\x7f]", lambda found: shown(found[0]), text)
