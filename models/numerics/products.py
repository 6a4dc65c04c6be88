"""Products of stacks of small matrices, on which BLAS spends more in entering than in summing."""

import numpy as np

from filterbench.models.numerics.arrays import Array, packed
from filterbench.models.numerics.compiling import compact_kernel
from filterbench.models.numerics.vectors import LANES, add_scaled, load, store, zeros

_LARGEST = 100 * 100  # numbers in the second factor; it is read many times, so must stay in cache


def product(a: Array, b: Array) -> Array:
    """`a @ b`. It is quickest if `b` is contiguous; `a` may as well be transposed."""
    if not (a.ndim == b.ndim == 3 and len(a) == len(b)):
        return a @ b
    (count, rows, inner), columns = a.shape, b.shape[2]
    tiled = rows >= 4 and columns >= LANES
    fits = inner * columns <= _LARGEST if tiled else rows * inner * columns <= 200
    if not fits or inner != b.shape[1]:
        return a @ b
    flat, steps = (a, (inner, 1)) if a.flags.c_contiguous else (a.mT, (1, rows))
    out = np.empty((count, rows, columns))
    multiply = _in_tiles if tiled else _in_scalars
    multiply(packed(flat).reshape(count, rows * inner), *steps, packed(b), out)
    return out


@compact_kernel
def _in_scalars(a: Array, down: int, along: int, b: Array, out: Array) -> None:
    """Entry (i, k) of a matrix of `a` is at i·down + k·along."""
    count, rows, columns = out.shape
    for r in range(count):
        for i in range(rows):
            for j in range(columns):
                total = 0.0
                for k in range(b.shape[1]):
                    total += a[r, np.uint64(i * down + k * along)] * b[r, k, j]
                out[r, i, j] = total


@compact_kernel
def _in_tiles(a: Array, down: int, along: int, b: Array, out: Array) -> None:
    """The same, four rows by one vector at a time. The last tiles overlap the ones before."""
    count, rows, columns = out.shape
    for r in range(count):
        source, target = b[r], out[r]
        for left in range(0, columns, LANES):
            j = left if left + LANES <= columns else columns - LANES
            for top in range(0, rows, 4):
                i = top if top + 4 <= rows else rows - 4
                s0, s1, s2, s3 = zeros(), zeros(), zeros(), zeros()
                for k in range(len(source)):
                    piece, at = load(source, k, j), i * down + k * along
                    s0 = add_scaled(s0, a[r, np.uint64(at)], piece)
                    s1 = add_scaled(s1, a[r, np.uint64(at + down)], piece)
                    s2 = add_scaled(s2, a[r, np.uint64(at + 2 * down)], piece)
                    s3 = add_scaled(s3, a[r, np.uint64(at + 3 * down)], piece)
                store(target, i, j, s0)
                store(target, i + 1, j, s1)
                store(target, i + 2, j, s2)
                store(target, i + 3, j, s3)
