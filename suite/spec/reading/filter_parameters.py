"""Validating an entry's parameters against the signature of its filter."""

import inspect
from collections.abc import Mapping
from numbers import Integral
from typing import Any, get_type_hints

from pydantic import create_model

from filterbench.errors import suggest
from filterbench.filters import BUILT_IN
from filterbench.models.parameters import BadKey
from filterbench.spec.schema.base import Section
from filterbench.spec.schema.validation import validate
from filterbench.spec.user_code.adapters import underlying
from filterbench.spec.user_code.wrong_shapes import FUNCTIONS


def declared_parameters(factory: Any) -> dict[str, inspect.Parameter]:
    """The parameters of a `load_filter` result that follow `problem` and `rng`, by name."""
    return dict(list(inspect.signature(factory).parameters.items())[2:])


def checked_parameters(factory: Any, given: dict[str, Any], key: str) -> dict[str, Any]:
    """Validate the names of a filter's parameters, and for a built-in filter their values too.

    Args:
        factory: A result of `load_filter`.
        given: The parameters by name, in any letter case.
        key: The dotted key that errors name.

    Returns:
        The parameters, spelled as the filter spells them.

    Raises:
        BadKey: A parameter is unknown, repeated, missing or invalid.
    """
    declared = declared_parameters(factory)
    takes_any = any(p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in declared.values())
    spellings = {name.lower(): name for name in declared}
    parameters = {}
    for name, value in given.items():
        spelled = name if name in declared else spellings.get(name.lower(), name)
        if spelled not in declared and not takes_any:
            raise BadKey(f"{key}.{name}", f"unknown parameter; {suggest(name, declared)}")
        if spelled in parameters:
            raise BadKey(f"{key}.{name}", "stands twice, in different letter case; keep one")
        parameters[spelled] = value
    try:
        inspect.signature(factory).bind("problem", "rng", **parameters)
    except TypeError as error:
        right = "a filter is called as Filter(problem, rng, **parameters)"
        if not inspect.isclass(underlying(factory)):
            right += f", or {FUNCTIONS}"
        raise BadKey(key, f"{error}; {right}") from None
    if factory not in BUILT_IN.values():
        return parameters
    hints = get_type_hints(factory, include_extras=True)
    fields: dict[str, Any] = {name: (hints[name], ...) for name in parameters}
    values = {name: v.lower() if isinstance(v, str) else v for name, v in parameters.items()}
    return dict(validate(create_model("Parameters", __base__=Section, **fields), values, key))


def members_of(factory: Any, parameters: dict[str, Any]) -> int | None:
    """The ensemble's size, given or by default; None for a filter without one."""
    return _integer_parameter("members", factory, parameters)


def lag_of(factory: Any, parameters: Mapping[str, Any]) -> int | None:
    """A smoother's lag, given or by default."""
    return _integer_parameter("lag", factory, parameters)


def _integer_parameter(name: str, factory: Any, parameters: Mapping[str, Any]) -> int | None:
    declared = declared_parameters(factory).get(name)
    count = parameters.get(name, declared.default if declared else None)
    return int(count) if isinstance(count, Integral) else None
