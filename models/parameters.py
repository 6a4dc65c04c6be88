"""Parameters that are declared once, as typed fields, and checked when an object is made.

An experiment file's keys, their defaults and their limits follow from the same fields.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin, get_type_hints

from annotated_types import Ge, Gt, Le
from pydantic import AllowInfNan, TypeAdapter, ValidationError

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
    """Base of dataclasses whose arguments are checked against the limits in their annotations."""

    def __new__(cls, *arguments: Any, **named: Any) -> Self:
        kind: type = cls
        validators = _validators(kind)
        if validators:
            given = dict(zip(_argument_names(kind), arguments, strict=False)) | named
            for name, value in given.items():
                if name in validators:
                    _validate(name, value, validators[name])
        return super().__new__(cls)

    def __init_subclass__(cls) -> None:
        cls.__signature__ = _ConstructorSignature()  # type: ignore[attr-defined]


def _validate(name: str, value: Any, validator: TypeAdapter[Any]) -> None:
    try:
        validator.validate_python(value)
    except ValidationError as error:
        wanted = error.errors()[0]["msg"].removeprefix("Input ")
        raise BadKey(name, f"is {value!r}, but {wanted}") from None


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
def _argument_names(cls: type) -> list[str]:
    return list(inspect.signature(cls).parameters)


@cache
def _validators(cls: type) -> dict[str, TypeAdapter[Any]]:
    return {
        name: _adapter(hint) for name, hint in declared_types(cls).items() if _has_constraints(hint)
    }


_adapter = cache(TypeAdapter)


def _has_constraints(hint: Any) -> bool:
    if get_origin(hint) is Annotated:
        limits = [item for item in hint.__metadata__ if isinstance(item, Ge | Gt | AllowInfNan)]
        return bool(limits) or _has_constraints(hint.__origin__)
    optional = type(None) in get_args(hint)
    return get_origin(hint) is Literal or (optional and any(map(_has_constraints, get_args(hint))))
