"""Arrays as JSON has them. A matrix is a list of rows, and null stands for NaN.

MATLAB and R write a matrix with one row or one column as a flat list, and one with a single element
as a number. Those forms are read wherever the expected shape leaves no doubt.
"""

from typing import Any

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.spec.user_code.programs.faults import BadMessage

_LARGEST = 1e308  # it stands for infinity, which JSON lacks


def as_json(value: Any) -> Any:
    """An array, or a tuple of them, as lists. Anything else stays as it is."""
    if isinstance(value, tuple):
        return [as_json(each) for each in value]
    if not isinstance(value, np.ndarray | np.generic):
        return value
    return (value.clip(-_LARGEST, _LARGEST) if np.isinf(value).any() else value).tolist()


def numbers(value: Any, name: str) -> Array:
    """A number, a vector or a matrix, of any shape. `name` is its key in the message."""
    try:
        array = np.array(value)
    except ValueError:
        raise BadMessage(f"sent `{name}` with rows of different lengths") from None
    if array.dtype.kind == "U":
        raise BadMessage(f"sent strings in `{name}`; write numbers without quotes")
    is_numeric = array.dtype.kind in "fiu" or all(
        each is None or type(each) in (int, float) for each in array.flat
    )
    if not is_numeric or array.ndim > 2:
        raise BadMessage(f"sent `{name}` as something other than a number, a vector or a matrix")
    return array.astype(float, copy=False)


def vector(value: Any, name: str, length: int) -> Array:
    array = numbers(value, name)
    if array.size != length or (array.ndim == 2 and 1 not in array.shape):
        raise BadMessage(f"sent `{name}` with the shape {array.shape}; it must be ({length},)")
    return array.reshape(length)


def vector_or_rows(value: Any, name: str, width: int) -> Array:
    """One vector (width,), or a matrix (any, width)."""
    array = numbers(value, name)
    if array.ndim < 2 and array.size == width:
        return array.reshape(width)
    if array.ndim == 1 and width == 1:
        array = array[:, None]
    if array.ndim < 2 or array.shape[1] != width or not len(array):
        advice = ", so transpose it" if array.ndim == 2 and len(array) == width else ""
        raise BadMessage(
            f"sent `{name}` with the shape {array.shape}; a row must have {width} numbers{advice}"
        )
    return array


def rows(value: Any, name: str, width: int) -> Array:
    return np.atleast_2d(vector_or_rows(value, name, width))


def square(value: Any, name: str, size: int) -> Array:
    array = numbers(value, name)
    if array.shape != (size, size) and not array.size == size == 1:
        raise BadMessage(f"sent `{name}` with the shape {array.shape}; it must be {size, size}")
    return array.reshape(size, size)
