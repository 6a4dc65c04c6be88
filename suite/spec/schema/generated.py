"""Tables generated from the dataclass of a model, an operator or a law: its fields are the keys."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, create_model

from filterbench.errors import suggest
from filterbench.models.parameters import BadKey, Key, Size, at_key, declared_types
from filterbench.spec.schema.base import Code, Matrix, OfTime, Section, Vector
from filterbench.spec.schema.validation import validate
from filterbench.spec.user_code.loading import load

_Built = TypeVar("_Built")
_FORMS: dict[str, Any] = {"vector": Vector, "matrix": Matrix, "code": Code, "count": Size}
_SUPPLIED = {"model"}  # by the builder, not by the file


@cache
def section_of(cls: Any, base: type[Section] = Section) -> type[Section]:
    """The table of a model, an operator or a law, with `kind` and the keys of `base`."""
    keys: dict[str, Any] = {"kind": (Literal[cls.kind], ...)}
    for field in fields(cls):
        if field.init and field.name not in _SUPPLIED:
            hint, key = declared_types(cls)[field.name], _declared_key(cls, field.name)
            if key.form:
                hint = _FORMS[key.form] | OfTime if key.may_change else _FORMS[key.form]
                hint = hint | None if field.default is None else hint
            described = Annotated[hint, Field(description=key.meaning or None)]  # type: ignore[valid-type]
            keys[field.name] = described, ... if field.default is MISSING else field.default
    summary = (cls.__doc__ or "").partition("\n")[0]
    return create_model(f"{cls.__name__}Section", __base__=base, __doc__=summary, **keys)


def _declared_key(cls: type, name: str) -> Key:
    notes = getattr(declared_types(cls)[name], "__metadata__", ())
    return next((note for note in notes if isinstance(note, Key)), Key(""))


def construct(cls: Callable[..., _Built], section: Section, key: str, **supplied: Any) -> _Built:
    """The object that a validated table describes, with the code that it names loaded."""
    assert isinstance(cls, type)
    values = {name: getattr(section, name) for name in declared_types(cls).keys() - _SUPPLIED}
    for name, value in values.items():
        declared = _declared_key(cls, name)
        if declared.form == "code" or declared.may_change:
            values[name] = at_key(f"{key}.{name}", load, value)
    values |= {name: supplied[name] for name in supplied.keys() & declared_types(cls).keys()}
    return at_key(key, lambda: cls(**values))


def construct_by_kind(
    classes: Mapping[str, type[_Built]], given: Any, key: str, **supplied: Any
) -> _Built:
    """Build one of the `classes` from a name or a table with a `kind`. Objects pass through."""
    if not isinstance(given, str | dict):
        return given
    table = {"kind": given} if isinstance(given, str) else given
    kind = str(table.get("kind"))
    if kind not in classes:
        raise BadKey(key, f"the kind {kind!r} is unknown; {suggest(kind, classes)}")
    cls: Any = classes[kind]
    return construct(cls, validate(section_of(cls), table, key), key, **supplied)
