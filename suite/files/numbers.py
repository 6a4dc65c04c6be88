"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"}
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
# The typographic minus, and the full-width characters of East Asian keyboards.
_TO_ASCII = str.maketrans("\u2212０１２３４５６７８９．，＋－", "-0123456789.,+-")
_OTHER = {".": ",", ",": "."}


class Stored(str):
    """The text of a number that was stored as a number, so that no decimal mark applies to it."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds a usual mark of a missing value, such as NA."""
    return cell.strip().lower() in MISSING


def tidy(cell: str) -> str:
    """Return the cell in lower case, with a plain minus, and no spaces or ' between its digits."""
    cell = cell.strip().lower().translate(_TO_ASCII)
    return re.sub(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))", "", cell)


def looks_numeric(cell: str) -> bool:
    """Whether the cell has the form of a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(tidy(cell)))


def decimal_marks(cell: str) -> str:
    """The decimal marks under which a tidy number can be read: both, one or neither."""
    return "".join(mark for mark in ".," if _plain(cell, mark) is not None)


def is_ambiguous(cell: str) -> bool:
    """Whether a tidy cell is like 1.234, which is 1234 if the point groups digits."""
    return ("." in cell or "," in cell) and decimal_marks(cell) == ".,"


def evident_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first tidy cell that allows only one, if any does."""
    marked = (decimal_marks(cell) for cell in cells if "." in cell or "," in cell)
    return next((marks for marks in marked if len(marks) == 1), None)


def number(cell: str, mark: str) -> float | None:
    """Return a tidy cell's value under the decimal `mark`, or None if it is no finite number."""
    plain = _plain(cell, mark)
    return float(plain) if plain is not None and math.isfinite(float(plain)) else None


def column(cells: Sequence[str], mark: str) -> NDArray[np.float64]:
    """Parse a column of cells.

    Args:
        cells: Their texts, which need not be tidy.
        mark: The decimal mark, "." or ",".

    Returns:
        (cells,), with NaN for each cell that is no finite number.
    """
    plain = re.compile(rf"-?\d{{1,30}}(\{mark}\d*)?([eE][+-]?\d\d?)?", re.ASCII).fullmatch
    found = [
        float(cell.replace(",", "."))
        if isinstance(cell, Stored) or plain(cell)
        else number(tidy(cell), mark)
        for cell in cells
    ]
    return np.array(found, dtype=float)


def _plain(cell: str, mark: str) -> str | None:
    """Rewrite a tidy cell as `float` reads it. Return None if it is no number under this mark."""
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
