"""Parameters that are declared once, as typed fields, and checked when an object is made.

An experiment file's keys, their defaults and their limits follow from the same fields.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from annotated_types import Ge, Gt, Le
from numpy.typing import ArrayLike
from pydantic import AllowInfNan, TypeAdapter, ValidationError

from filterbench.models.numerics.arrays import Array

_Result = TypeVar("_Result")

MAX_STATE = 10_000_000

Finite = Annotated[float, AllowInfNan(False)]
Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Size = Annotated[int, Ge(1), Le(MAX_STATE)]


class BadKey(ValueError):
    """A fault in a parameter, or at a key of an experiment file.

    Args:
        key: The parameter's name, or a dotted key such as "run.cycles".
        problem: What is wrong and how to fix it, worded to follow the key.
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key, self.problem = key, problem

    def under(self, outer: str) -> "BadKey":
        """The same fault with its full key: "dt" under "model" becomes "model.dt"."""
        if self.key in ("", outer):
            return BadKey(outer, self.problem)
        table = outer.partition(".")[0]
        is_full = self.key.startswith(f"{table}.")
        return self if is_full else BadKey(f"{outer}.{self.key}", self.problem)

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.key, self.problem)


def at_key(key: str, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Return `function(*arguments)`, and report any ValueError from it as a fault at `key`.

    Raises:
        BadKey: At the dotted `key`, or at the parameter under it that the function named.
    """
    try:
        return function(*arguments)
    except BadKey as error:
        raise error.under(key) from None
    except ValueError as error:
        raise BadKey(key, str(error)) from None


@dataclass(frozen=True)
class Key:
    """In `Annotated`: what a parameter means, and its form in a file if that is not its type."""

    meaning: str
    form: Literal["vector", "matrix", "code", "count"] | None = None
    may_change: bool = False
    """Whether a function of the instant may stand for the numbers."""


class Declared:
    """A dataclass whose constructor checks each argument that has limits or a list of choices."""

    def __new__(cls, *arguments: Any, **named: Any) -> Self:
        kind: type = cls
        if adapters := _adapters(kind):
            for name, value in (dict(zip(_names(kind), arguments, strict=False)) | named).items():
                try:
                    if name in adapters:
                        adapters[name].validate_python(value)
                except ValidationError as error:
                    wanted = error.errors()[0]["msg"].removeprefix("Input ")
                    raise BadKey(name, f"is {value!r}, but {wanted}") from None
        return super().__new__(cls)

    def __init_subclass__(cls) -> None:
        cls.__signature__ = _ConstructorSignature()  # type: ignore[attr-defined]


class _ConstructorSignature:
    """That of `__init__`, which `inspect` would otherwise take from `Declared.__new__`."""

    def __get__(self, instance: object, owner: type) -> inspect.Signature | None:
        if instance is not None:
            return None
        whole = inspect.signature(owner.__init__)  # type: ignore[misc]
        return whole.replace(parameters=list(whole.parameters.values())[1:])


@cache
def declared_types(cls: type) -> dict[str, Any]:
    """The annotated type of each field that the constructor takes."""
    if not is_dataclass(cls):
        return {}
    try:
        hints = get_type_hints(cls, include_extras=True)
    except NameError:  # a user's annotations need not resolve
        return {}
    return {field.name: hints[field.name] for field in fields(cls) if field.init}


@cache
def _names(cls: type) -> list[str]:
    return list(inspect.signature(cls).parameters)


@cache
def _adapters(cls: type) -> dict[str, TypeAdapter[Any]]:
    return {name: _adapter(hint) for name, hint in declared_types(cls).items() if _is_limited(hint)}


_adapter = cache(TypeAdapter)


def _is_limited(hint: Any) -> bool:
    if get_origin(hint) is Annotated:
        limits = [item for item in hint.__metadata__ if isinstance(item, Ge | Gt | AllowInfNan)]
        return bool(limits) or _is_limited(hint.__origin__)
    optional = type(None) in get_args(hint)
    return get_origin(hint) is Literal or (optional and any(map(_is_limited, get_args(hint))))


def as_vector(key: str, value: ArrayLike, size: int) -> Array:
    """From a number, or from `size` of them."""
    vector = np.asarray(value, dtype=float)
    if vector.shape not in ((), (size,)):
        raise BadKey(key, f"has {vector.size} values; give one number, or a list of {size}")
    return np.broadcast_to(vector, size).copy()


def as_matrix(key: str, rows: Any, height: int | None = None, width: int | None = None) -> Array:
    """From a list of rows. A side that is not given may have any length."""
    if not np.iterable(rows) or not len(rows) or not np.iterable(rows[0]) or not len(rows[0]):  # type: ignore[arg-type,index]
        raise BadKey(key, "is no matrix; give a list of rows, as in [[1.0, 0.0]]")
    lengths = sorted({np.size(row) for row in rows})
    count = len(list(rows))
    height, width = height or count, width or np.size(next(iter(rows)))
    if count != height or lengths != [width]:
        found = " and ".join(map(str, lengths))
        raise BadKey(key, f"has {count} rows of length {found}; give {height} × {width}")
    matrix = np.array(rows, dtype=float)
    if not np.isfinite(matrix).all():
        raise BadKey(key, "must be finite")
    return matrix
