"""What all tables of an experiment file share: strictness, and the forms of values."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from filterbench.spec.schema.descriptions import describe_keys
from filterbench.spec.schema.validation import MisplacedBoolean, validate

Vector = float | list[float]
Matrix = list[list[float]]
CovarianceValue = float | list[float] | Matrix
Code = str | SkipJsonSchema[Callable[..., Any]]
"""`file.py:name` or `module:name`; or, from Python, the thing itself."""
OfTime = Annotated[str, Field(pattern=":")] | SkipJsonSchema[Callable[..., Any]]
"""`Code` where numbers may stand too: a function that gives them for each cycle."""


class Section(BaseModel):
    """An immutable table of an experiment file, which refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        json_schema_extra=describe_keys,
        arbitrary_types_allowed=True,
        defer_build=True,  # most tables are only ever read as part of a larger one
    )

    @model_validator(mode="before")
    @classmethod
    def _no_booleans_for_numbers(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key, value in data.items():
            field = cls.model_fields.get(key)
            if isinstance(value, bool) and field and not _takes_booleans(field.annotation):
                raise MisplacedBoolean(key)
        return data

    def replace(self, /, **changes: Any) -> Self:
        """Return a copy with some keys changed, validated as if they came from a file.

        Tables nested in this one are not validated again. The other keys keep their values, and
        the copy remembers which of them were given.

        Raises:
            BadKey: A key is unknown, or its new value is invalid or conflicts with another key.
        """
        given = {key: getattr(self, key) for key in self.model_fields_set}
        valid = validate(type(self), given | changes)
        return self.model_copy(update={key: getattr(valid, key) for key in changes})

    def exactly_one(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}")


def plain_numbers(value: Any) -> Any:
    """Convert NumPy arrays and scalars, tuples and ranges to lists and numbers, at any depth."""
    if isinstance(value, Mapping):
        return {key: plain_numbers(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_numbers(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _takes_booleans(hint: Any) -> bool:
    return hint is bool or any(map(_takes_booleans, get_args(hint)))
