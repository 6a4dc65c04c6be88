"""Errors for a filter whose methods, arguments or results fit none of the accepted forms."""

import inspect
from typing import Any

import numpy as np

from filterbench.models.foreign_arrays import output_array
from filterbench.models.numerics.arrays import Array

CLASSES = (
    "a class has `predict(self)` and `update(self, observation)`, or else `step(self, observation)`"
)
FUNCTIONS = (
    "a function is `f(ensemble, observation)` and returns the new ensemble, or `f(observations)` "
    "and returns the means; either may ask for `problem` and `rng` too"
)


class WrongShape(ValueError):
    """A filter does not take, or does not give, what its shape must. The message is complete."""


def require_methods(instance: Any, **arguments: int) -> None:
    """Raise WrongShape unless the object has these methods, and each takes so many arguments."""
    owner = type(instance).__name__
    for name, count in arguments.items():
        method = getattr(instance, name, None)
        if not callable(method):
            raise WrongShape(f"{owner} has no method `{name}`; {CLASSES}")
        try:
            signature = inspect.signature(method, follow_wrapped=False)
        except ValueError:  # compiled code need not have one
            continue
        try:
            signature.bind(*[None] * count)
        except TypeError:
            right = f"{name}(self, observation)" if count else f"{name}(self)"
            raise WrongShape(
                f"{owner}.{name} takes ({', '.join(signature.parameters)}); write `{right}`, and "
                "read all else from `problem`"
            ) from None


def returned_array(value: Any, shape: tuple[int, ...], source: str, right: str) -> Array:
    """A copy of what the function named `source` returned. `right` says what it has to return."""
    try:
        array = np.array(output_array(value, dtype=None))
    except ValueError:  # its parts differ in shape
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        found = "None" if value is None else f"a {type(value).__name__} that is no array of reals"
        raise WrongShape(f"{source} returned {found}; return {right}")
    if array.shape != shape:
        raise WrongShape(f"{source} returned the shape {array.shape}; return {right}")
    return array.astype(float, copy=False)
