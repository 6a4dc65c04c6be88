"""The array type, and the one way in which kernels are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
LANES = 8  # floats in one of the vectors of `vectors`
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile and cache `function`. NaN and infinity propagate: divergence is a result."""
    return _compiled(function, {"contract"})


def reducing_kernel(function: _Function) -> _Function:
    """As `kernel`, but sums may be reordered, which lets dot products use vector registers."""
    return _compiled(function, {"contract", "reassoc"})


def _compiled(function: _Function, liberties: set[str]) -> _Function:
    compiler = partial(numba.njit, error_model="numpy", fastmath=liberties, no_cfunc_wrapper=True)
    try:
        return cast(_Function, compiler(cache=True)(function))
    except RuntimeError:  # there is no folder to keep it in, as in a read-only container
        return cast(_Function, compiler()(function))


def packed(values: ArrayLike) -> Array:
    """`values` in the one form that kernels are compiled for: float64, contiguous, writeable."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def frozen(values: ArrayLike) -> Array:
    """A read-only copy, safe to hand to outside code."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def apply_matrix(matrix: Array, vectors: Array) -> Array:
    """`matrix @ v` for each v along the last axis; a row's rounding ignores its neighbours."""
    return np.einsum("...ij,...j->...i", matrix, vectors)
