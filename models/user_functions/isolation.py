"""Copying the arrays that go into and come out of the methods of users' models and operators.

Such a method may then change its argument, return it, or fill the same buffer at every call.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

_OURS = "filterbench."


def isolate(cls: type, methods: Iterable[str]) -> None:
    """Let those of the `methods` that a user wrote copy their arrays, going in and coming out."""
    if cls.__module__.startswith(_OURS):
        return
    for name in methods:
        owner = next(base for base in cls.__mro__ if name in vars(base))
        method = inspect.getattr_static(cls, name)
        if not (owner.__module__.startswith(_OURS) or hasattr(method, "copies_arrays")):
            setattr(cls, name, _copying(method))


def _copying(method: Any) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: object, *arguments: Any, **named: Any) -> Any:
        bound = method.__get__(self, type(self)) if hasattr(method, "__get__") else method
        result = bound(*map(_copy, arguments), **{key: _copy(named[key]) for key in named})
        return tuple(map(_doubles, result)) if isinstance(result, tuple) else _doubles(result)

    vars(call)["copies_arrays"] = True
    return call


def _copy(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value


def _doubles(value: Any) -> Any:
    return np.array(value, dtype=float, order="C") if hasattr(value, "__array__") else value
