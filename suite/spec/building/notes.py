"""Reading covariances and functions of time, while noting what was repaired or inferred."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from filterbench.models.covariance import Covariance, as_covariance
from filterbench.models.parameters import at_key
from filterbench.models.timetable import Changing
from filterbench.models.user_functions.time_varying import changing
from filterbench.spec.user_code.loading import load

_Result = TypeVar("_Result")


class Notes:
    """The notes for the user that building a setting gives, in order and without repeats."""

    def __init__(self) -> None:
        self._notes: dict[str, None] = {}

    def add(self, notes: Iterable[str]) -> None:
        self._notes |= dict.fromkeys(notes)

    def all(self) -> list[str]:
        return list(self._notes)

    def covariance(self, key: str, value: Any, size: int) -> Covariance:
        return self._note_repair(key, at_key(key, as_covariance, value, size))

    def changing_covariance(self, key: str, value: Any, size: int) -> Changing[Covariance]:
        """From numbers, or from a function that gives them."""
        return self.changing(
            key, value, lambda given: self._note_repair(key, as_covariance(given, size))
        )

    def changing(
        self, key: str, value: Any, convert: Callable[[Any], _Result]
    ) -> Changing[_Result]:
        found = changing(key, at_key(key, load, value), convert)
        self.add(found.remarks)
        return found

    def _note_repair(self, key: str, found: Covariance) -> Covariance:
        self.add([f"{key} {found.note}"] if found.note else [])
        return found
