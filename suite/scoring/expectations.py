"""The verdicts that a claim's file expects, and their form in a row of claims.csv."""

from collections.abc import Iterable, Mapping
from typing import Any

_SEPARATOR = " or "


def as_cell(verdicts: Iterable[str]) -> str:
    """For the column `expected`."""
    return _SEPARATOR.join(verdicts)


def from_cell(cell: str) -> list[str]:
    """The verdicts in a cell of the column `expected`."""
    return cell.split(_SEPARATOR)


def is_expected(claim: Mapping[Any, Any]) -> bool:
    """Whether a row of claims.csv has one of the verdicts that it expects."""
    return claim["verdict"] in from_cell(claim["expected"])


def is_unexpected(claim: Mapping[Any, Any]) -> bool:
    """Whether a row of claims.csv fails the run. A skipped claim does not."""
    return claim["verdict"] != "skipped" and not is_expected(claim)
