"""Warnings that rounding limits a result, and the means by which a run collects them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("rounding warnings", default=None)


class RoundingWarning(RuntimeWarning):
    """Rounding errors are large enough to change a result."""


def warn_of_rounding(text: str) -> None:
    """Add `text` to the notes of the run in progress, or else issue a `RoundingWarning`."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(text, RoundingWarning, stacklevel=2)
    elif text not in collected:
        collected.append(text)


@contextmanager
def rounding_warnings() -> Iterator[list[str]]:
    """Yield a list, which gains each different warning that this thread gives meanwhile."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
