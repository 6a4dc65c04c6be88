"""Recognising a filter's form from its methods or arguments, and choosing its adapter."""

import inspect
from collections.abc import Mapping
from inspect import Parameter, Signature
from numbers import Integral
from typing import Any

from filterbench.spec.user_code.adapters import (
    Adapter,
    Analysis,
    OneCall,
    OneCallSmoother,
    underlying,
)
from filterbench.spec.user_code.whole_record import WholeRecord
from filterbench.spec.user_code.wrong_shapes import FUNCTIONS, WrongShape

_ANALYSIS_ARGUMENTS = {"ensemble", "observation"}
_RECORD_ARGUMENTS = {"observations"}
_OPTIONAL = ("problem", "rng")
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def as_filter(source: Any) -> Any:
    """A factory `(problem, rng, **parameters)` of objects with `predict` and `update`.

    One that is so already comes back as it is. Raises WrongShape.
    """
    if not callable(source):
        raise WrongShape(f"it is an object of {type(source).__name__}; give the class itself")
    kind = underlying(source)
    if inspect.isclass(kind):
        return _adapt_class(source, kind)
    arguments = inspect.signature(source).parameters
    # After its first two arguments, a factory may have a parameter of any name.
    asked = {*list(arguments)[:2], *_required(arguments)}
    if arguments.keys() >= _ANALYSIS_ARGUMENTS and asked & _ANALYSIS_ARGUMENTS:
        return _adapt_function(source, Analysis, _ANALYSIS_ARGUMENTS, Analysis.supplied)
    if asked & _RECORD_ARGUMENTS:
        return _adapt_function(source, WholeRecord, _RECORD_ARGUMENTS, {})
    if _ANALYSIS_ARGUMENTS.intersection(list(arguments)[:2]):
        raise WrongShape(f"{_name(source)} takes ({', '.join(arguments)}); {FUNCTIONS}")
    return source


def shows_forecast(factory: Any) -> bool:
    """Whether a filter's outputs hold the forecast after `predict`, and not the last analysis."""
    return bool(getattr(factory, "shows_forecast", True))


def reads_record(factory: Any) -> bool:
    """Whether a `load_filter` result wraps a function of the whole record of observations."""
    return inspect.isclass(factory) and issubclass(factory, WholeRecord)


def has_smoothing(kind: Any) -> bool:
    """Whether a class has the method `smoothed(back)`, and not just an attribute of that name."""
    method = getattr(kind, "smoothed", None)
    return inspect.isfunction(method) and len(inspect.signature(method).parameters) > 1


def fixed_sizes(factory: Any) -> tuple[int, int] | None:
    """The (n, p) that a filter declares as `sizes`, or None. A parameter `sizes` does not count."""
    sizes = getattr(factory, "sizes", getattr(underlying(factory), "sizes", None))
    if not _are_sizes(sizes) or "sizes" in inspect.signature(factory).parameters:
        return None
    assert sizes is not None
    return int(sizes[0]), int(sizes[1])


def _are_sizes(value: Any) -> bool:
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    return is_pair and all(isinstance(size, Integral) and int(size) > 0 for size in value)


def _adapt_class(source: Any, kind: type) -> Any:
    def has(method: str) -> bool:
        return callable(getattr(kind, method, None))

    if not has("step") or (has("predict") and has("update")):
        return source
    base = OneCallSmoother if has_smoothing(kind) else OneCall
    stage_names = {"predict": "step", "update": "step"}
    return _adapter_class(base, source, inspect.signature(source), stage_names=stage_names)


def _adapt_function(
    function: Any, base: type[Adapter], inputs: set[str], supplied: Mapping[str, Any]
) -> Any:
    """`inputs` are the arguments that make its shape, and `supplied` the parameters that we add."""
    name, arguments = _name(function), inspect.signature(function).parameters
    given = {*inputs, *_OPTIONAL}
    if unknown := [each for each in _required(arguments) if each not in {*given, *supplied}]:
        raise WrongShape(
            f"{name} asks for `{unknown[0]}`, which is not supplied; read it from `problem`, or "
            f"give it a default to make it a parameter. By name, {FUNCTIONS}"
        )
    if any(each.kind is Parameter.POSITIONAL_ONLY for each in arguments.values()):
        raise WrongShape(f"{name} is given its arguments by name; remove the / from them")
    if getattr(function, "batched", False):
        raise WrongShape(f"{name} gets one replicate at a time; only a class can be `batched`")
    own = {
        key: each.default
        for key, each in arguments.items()
        if key not in given and each.default is not Parameter.empty
    }
    defaults = {**supplied, **own}
    signature = Signature(
        [
            *(Parameter(key, Parameter.POSITIONAL_OR_KEYWORD) for key in _OPTIONAL),
            *(Parameter(key, Parameter.KEYWORD_ONLY, default=v) for key, v in defaults.items()),
            *(each for each in arguments.values() if each.kind is Parameter.VAR_KEYWORD),
        ]
    )
    return _adapter_class(
        base,
        function,
        signature,
        asks_for=tuple(arguments),
        defaults={key: defaults[key] for key in supplied},
        stage_names={"update": name} | ({"predict": name} if base is WholeRecord else {}),
    )


def _adapter_class(
    base: type[Adapter], source: Any, signature: Signature, **attributes: Any
) -> Any:
    attributes |= {"source": staticmethod(source), "__signature__": signature}
    adapter = type(_name(source), (base,), attributes)
    sizes = getattr(adapter, "sizes", None)
    is_own = "sizes" in signature.parameters or hasattr(sizes, "__get__")
    if not (sizes is None or is_own or _are_sizes(sizes)):
        raise WrongShape(
            f"`sizes` is {sizes!r}; give the numbers of state variables and of observations, as "
            "in sizes = (4, 2)"
        )
    return adapter


def _required(arguments: Mapping[str, Parameter]) -> list[str]:
    return [
        name
        for name, each in arguments.items()
        if each.default is Parameter.empty and each.kind not in _VARIADIC
    ]


def _name(source: Any) -> str:
    source = underlying(source)
    return str(getattr(source, "__name__", type(source).__name__))
