"""Every released name and argument still exists. The fixture is `interface()` of the release."""

import importlib
import inspect
from pathlib import Path

MODULES = ("filterbench", "filterbench.filters", "filterbench.models", "filterbench.testing")
RELEASED = Path(__file__).parent / "fixtures/interface-v1.txt"


def arguments(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        is_positional = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
        yield (
            f"{name}({parameter.name} at {place})" if is_positional else f"{name}({parameter.name})"
        )


def members(name, cls):
    for base in cls.__mro__:
        if not base.__module__.startswith("filterbench"):
            continue
        for member in [*vars(base), *inspect.get_annotations(base)]:
            if member.startswith(("_", "model_")):  # private, or pydantic's
                continue
            yield f"{name}.{member}"
            if inspect.isfunction(method := inspect.getattr_static(cls, member, None)):
                yield from arguments(f"{name}.{member}", method)


def interface():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, full_name = getattr(module, name), f"{module.__name__}.{name}"
            yield full_name
            if inspect.isclass(value):
                yield from members(full_name, value)
            elif inspect.isfunction(value):
                yield from arguments(full_name, value)


def test_no_released_name_or_argument_is_gone():
    released = set(RELEASED.read_text("utf-8").splitlines())
    assert released - set(interface()) == set()
