"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"}
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


class Stored(str):
    """The text of a number that was stored as a number, so that no decimal mark applies to it."""

    __slots__ = ()


def tidy(cell: str) -> str:
    """Without the spaces and apostrophes that group digits, and with a plain minus."""
    cell = cell.strip().lower().replace("\u2212", "-")
    return re.sub(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))", "", cell)


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


def decimal_marks(cell: str) -> str:
    """The decimal marks under which a tidy number can be read: both, one or neither."""
    return "".join(mark for mark in ".," if _plain(cell, mark) is not None)


def is_ambiguous(cell: str) -> bool:
    """Like 1.234, which is a thousand times larger if the point groups digits."""
    return ("." in cell or "," in cell) and decimal_marks(cell) == ".,"


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that allows only one."""
    marked = (decimal_marks(cell) for cell in cells if "." in cell or "," in cell)
    return next((marks for marks in marked if len(marks) == 1), None)


def number(cell: str, mark: str) -> float | None:
    """A tidy cell's value; None if it is no finite number."""
    plain = _plain(cell, mark)
    return float(plain) if plain is not None and math.isfinite(float(plain)) else None


def column(cells: Sequence[str], mark: str) -> NDArray[np.float64]:
    """The values of many cells, tidy or not; NaN for each that is no finite number."""
    plain = re.compile(rf"-?\d{{1,30}}(\{mark}\d*)?([eE][+-]?\d\d?)?", re.ASCII).fullmatch
    found = [
        float(cell.replace(",", "."))
        if isinstance(cell, Stored) or plain(cell)
        else number(tidy(cell), mark)
        for cell in cells
    ]
    return np.array(found, dtype=float)


def _plain(cell: str, mark: str) -> str | None:
    if not _NUMBER.fullmatch(cell):
        return None
    mantissa, e, exponent = cell.partition("e")
    whole, _, fraction = mantissa.partition(mark)
    grouping = _OTHER[mark]
    if not (fraction or "0").isdigit() or (
        grouping in whole and not _GROUPED[grouping].fullmatch(whole)
    ):
        return None
    return f"{whole.replace(grouping, '')}.{fraction or 0}{e}{exponent}"
