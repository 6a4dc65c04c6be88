"""The array type, and the forms in which arrays are handed over."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
LANES = 8  # floats in one of the vectors of `vectors`


def padded(size: int) -> int:
    """The least multiple of LANES that is at least `size`."""
    return (size + LANES - 1) // LANES * LANES


def as_contiguous(values: ArrayLike) -> Array:
    """`values` in the one form that kernels are compiled for: float64, contiguous, writeable."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def read_only(values: ArrayLike) -> Array:
    """A read-only copy, safe to hand to outside code."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def apply_matrix(matrix: Array, vectors: Array) -> Array:
    """`matrix @ v` for each vector v, with a rounding that does not depend on the other vectors.

    Args:
        matrix: (..., m, n).
        vectors: (..., n).

    Returns:
        (..., m).
    """
    return np.einsum("...ij,...j->...i", matrix, vectors)
