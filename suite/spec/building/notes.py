"""What building a setting finds that its user should know, and trials of the user's functions."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from filterbench.models.covariance import Covariance, as_covariance
from filterbench.models.parameters import BadKey
from filterbench.models.timetable import Changing
from filterbench.models.user_functions.time_varying import changing
from filterbench.spec.schema.generated import at_key
from filterbench.spec.user_code.loading import describe, load

_Result = TypeVar("_Result")


class Notes:
    def __init__(self) -> None:
        self._found: dict[str, None] = {}

    def add(self, notes: Iterable[str]) -> None:
        self._found |= dict.fromkeys(notes)

    def all(self) -> list[str]:
        return list(self._found)

    def covariance(self, key: str, value: Any, size: int) -> Covariance:
        return self._noted(key, at_key(key, as_covariance, value, size))

    def changing_covariance(self, key: str, value: Any, size: int) -> Changing[Covariance]:
        """From numbers, or from a function that gives them."""
        return self.changing(key, value, lambda given: self._noted(key, as_covariance(given, size)))

    def changing(
        self, key: str, value: Any, convert: Callable[[Any], _Result]
    ) -> Changing[_Result]:
        found = changing(key, at_key(key, load, value), convert)
        self.add(found.remarks)
        return found

    def _noted(self, key: str, found: Covariance) -> Covariance:
        self.add([f"{key} {found.note}"] if found.note else [])
        return found


def call_user_function(key: str, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Call a user's function once, so that a fault in it shows before anything runs."""
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except BadKey as error:
        full = error.key.startswith(key.partition(".")[0] + ".")
        raise (error if full else BadKey(f"{key}.{error.key}", error.problem)) from None
    except Exception as error:
        raise BadKey(key, f"on the initial mean its function raised {describe(error)}") from None
