"""Values that are given either as numbers or as a user's function of the instant."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from filterbench.models.parameters import BadKey, at_key
from filterbench.models.timetable import Changing, Instant
from filterbench.models.user_functions.by_name import UserFunction

_Value = TypeVar("_Value")
_REPEATS = 20


def changing(key: str, given: Any, convert: Callable[[Any], _Value]) -> Changing[_Value]:
    """Wrap a constant, or a user's function of time, as a value that may change with the cycle.

    Args:
        key: The key of the experiment that errors name.
        given: Numbers, or a function that asks for any of `t`, `dt`, `cycle` and `u`.
        convert: Validates the numbers and returns the final value, such as a `Covariance`.
    """
    if isinstance(given, Changing):
        return given
    if not callable(given):
        constant = at_key(key, _convert, convert, given)
        return Changing(lambda _: constant, frozenset())
    function = at_key(key, lambda: UserFunction(given, arrays=0))
    is_first_call = True

    def at(instant: Instant) -> _Value:
        nonlocal is_first_call
        value = function.bound(instant)()
        converted = at_key(key, _convert, convert, value, f"in cycle {instant.cycle}, its value ")
        if is_first_call:
            is_first_call = False
            _require_repeatable(key, function.bound(instant), np.array(value))
        return converted

    return Changing(at, function.depends_on, function.notes)


def _require_repeatable(key: str, function: Callable[[], Any], first: Any) -> None:
    if not all(np.array_equal(function(), first) for _ in range(_REPEATS)):
        raise BadKey(
            key,
            "its function gives different results for the same time, so the entries "
            "would get different truths; make it depend on its arguments alone",
        )


def _convert(convert: Callable[[Any], _Value], value: Any, preface: str = "") -> _Value:
    try:
        return convert(value)
    except (ValueError, TypeError) as error:
        problem = error.problem if isinstance(error, BadKey) else str(error)
        raise ValueError(preface + problem) from None
