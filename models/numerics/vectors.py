"""Eight floats as one value inside a kernel.

BLAS spends longer on entering than on multiplying a 7 × 7 matrix, and Numba does not vectorise
loops this short. With these five operations a kernel does so itself. Indices are not checked, so
rows must be padded to a multiple of LANES.
"""

import numpy as np

from filterbench.models.numerics import vectors_plain
from filterbench.models.numerics.arrays import LANES, Array
from filterbench.models.numerics.compiling import PLAIN_OPERATIONS, helper, import_fast_module

__all__ = ["LANES", "add_scaled", "copy_rows", "filled", "load", "store", "zeros"]

_operations = import_fast_module("vectors_llvm") or vectors_plain
load, store, add_scaled = _operations.load, _operations.store, _operations.add_scaled
zeros, filled = _operations.zeros, _operations.filled
PLAIN_OPERATIONS.update(
    {
        load: vectors_plain.load,
        store: vectors_plain.store,
        add_scaled: vectors_plain.add_scaled,
        zeros: vectors_plain.zeros,
        filled: vectors_plain.filled,
    }
)


@helper
def copy_rows(source: Array, target: Array, rows: int, columns: int) -> None:
    """target[:rows, :columns] = source[:rows, :columns]; neither needs padding."""
    whole = columns - columns % LANES
    for i in range(rows):
        for j in range(0, whole, LANES):
            store(target, i, j, load(source, i, j))
        for j in range(columns - whole):
            target[i, np.uint64(whole + j)] = source[i, np.uint64(whole + j)]
