"""The tables of a file that follow from a class: its fields are their keys."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

from pydantic import ConfigDict, Field, create_model

from filterbench.errors import suggest
from filterbench.models.parameters import BadKey, Key, Size, declared_types
from filterbench.spec.schema.base import Code, Matrix, OfTime, Section, Vector
from filterbench.spec.schema.validation import validate
from filterbench.spec.user_code.loading import load

_Built = TypeVar("_Built")
_FORMS: dict[str, Any] = {"vector": Vector, "matrix": Matrix, "code": Code, "count": Size}
_SUPPLIED = {"model"}  # by the builder, not by the file


@cache
def section_of(cls: Any, base: type[Section] = Section) -> type[Section]:
    """The table of a model, an operator or a law, with `kind` and the keys of `base`."""

    class Generated(base):  # type: ignore[valid-type,misc]
        # It has no source, and searching the stack for one is slow.
        model_config = ConfigDict(use_attribute_docstrings=False)

    keys: dict[str, Any] = {"kind": (Literal[cls.kind], ...)}
    for field in fields(cls):
        if field.init and field.name not in _SUPPLIED:
            hint, key = declared_types(cls)[field.name], _key_of(cls, field.name)
            if key.form:
                hint = _FORMS[key.form] | OfTime if key.may_change else _FORMS[key.form]
                hint = hint | None if field.default is None else hint
            described = Annotated[hint, Field(description=key.meaning or None)]  # type: ignore[valid-type]
            keys[field.name] = described, ... if field.default is MISSING else field.default
    summary = (cls.__doc__ or "").partition("\n")[0]
    return create_model(f"{cls.__name__}Section", __base__=Generated, __doc__=summary, **keys)


def _key_of(cls: type, name: str) -> Key:
    notes = getattr(declared_types(cls)[name], "__metadata__", ())
    return next((note for note in notes if isinstance(note, Key)), Key(""))


def construct(cls: Callable[..., _Built], section: Section, key: str, **supplied: Any) -> _Built:
    """The object that a validated table describes, with the code that it names loaded."""
    assert isinstance(cls, type)
    values = {name: getattr(section, name) for name in declared_types(cls).keys() - _SUPPLIED}
    for name, value in values.items():
        if (found := _key_of(cls, name)).form == "code" or found.may_change:
            values[name] = at_key(f"{key}.{name}", load, value)
    values |= {name: supplied[name] for name in supplied.keys() & declared_types(cls).keys()}
    return at_key(key, lambda: cls(**values))


def one_of(classes: Mapping[str, type[_Built]], given: Any, key: str, **supplied: Any) -> _Built:
    """From the name of a kind, from a table with a `kind`, or from the object itself."""
    if not isinstance(given, str | dict):
        return given
    table = {"kind": given} if isinstance(given, str) else given
    if (kind := str(table.get("kind"))) not in classes:
        raise BadKey(key, f"the kind {kind!r} is unknown; {suggest(kind, classes)}")
    cls: Any = classes[kind]
    return construct(cls, validate(section_of(cls), table, key), key, **supplied)


def at_key(key: str, function: Callable[..., _Built], *arguments: Any) -> _Built:
    """Call a function, and put any ValueError down to a key, or to a parameter under it."""
    try:
        return function(*arguments)
    except BadKey as error:
        raise BadKey(f"{key}.{error.key}", error.problem) from None
    except ValueError as error:
        raise BadKey(key, str(error)) from None
