"""Values that are given either as numbers or as a user's function of the instant."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from filterbench.models.parameters import BadKey
from filterbench.models.timetable import Changing, Instant
from filterbench.models.user_functions.by_name import UserFunction

_Value = TypeVar("_Value")
_REPEATS = 20


def changing(key: str, given: Any, convert: Callable[[Any], _Value]) -> Changing[_Value]:
    """`convert` checks and shapes the numbers. A fault in them is put down to the `key`."""
    if isinstance(given, Changing):
        return given
    if not callable(given):
        constant = _converted(key, convert, given, "")
        return Changing(lambda _: constant, frozenset())
    try:
        function = UserFunction(given, arrays=0)
    except ValueError as error:
        raise BadKey(key, str(error)) from None
    tried = False

    def at(instant: Instant) -> _Value:
        nonlocal tried
        value = function.bound(instant)()
        found = _converted(key, convert, value, f"in cycle {instant.cycle}, its value ")
        if not tried:
            first, tried = np.array(value), True
            if any(not np.array_equal(function.bound(instant)(), first) for _ in range(_REPEATS)):
                raise BadKey(
                    key,
                    "its function gives different results for the same time, so the entries "
                    "would get different truths; make it depend on its arguments alone",
                )
        return found

    return Changing(at, function.depends_on, function.notes)


def _converted(key: str, convert: Callable[[Any], _Value], value: Any, when: str) -> _Value:
    try:
        return convert(value)
    except BadKey as error:
        raise BadKey(key, when + error.problem) from None
    except (ValueError, TypeError) as error:
        raise BadKey(key, when + str(error)) from None
