"""The operations of `vectors_llvm` on small arrays: slow, but they need no Numba internals."""

import numpy as np

from filterbench.models.numerics.arrays import LANES, Array
from filterbench.models.numerics.compiling import kernel


@kernel
def load(matrix: Array, row: int, column: int) -> Array:
    return matrix[row, np.int64(column) : np.int64(column) + LANES].copy()


@kernel
def store(matrix: Array, row: int, column: int, vector: Array) -> None:
    matrix[row, np.int64(column) : np.int64(column) + LANES] = vector


@kernel
def zeros() -> Array:
    return np.zeros(LANES)


@kernel
def filled(value: float) -> Array:
    return np.full(LANES, value)


@kernel
def add_scaled(total: Array, factor: Array | float, vector: Array) -> Array:
    return total + factor * vector
