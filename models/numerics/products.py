"""Products of stacks of small matrices, on which BLAS spends more in entering than in summing."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import compact_kernel
from filterbench.models.numerics.vectors import LANES, add_scaled, load, store, zeros

_Shape = tuple[int, ...]
_LARGEST = 100 * 100  # numbers in the second factor; it is read many times, so must stay in cache
_MOST_SCALARS, _LONGEST_SUM = 200, 16  # past these, BLAS is quicker than a plain loop


def product(a: Array, b: Array) -> Array:
    """`a @ b`. It is quickest if `b` is contiguous; `a` may as well be transposed."""
    if not (plan := _plan(a.shape, b.shape)):
        return a @ b
    multiply, out, (rows, inner) = plan[0], np.empty(plan[1]), a.shape[-2:]
    flat, steps = (a.mT, (1, rows)) if a.strides[-1] > a.strides[-2] else (a, (inner, 1))
    stack = b if b.ndim == 3 else b[None]
    multiply(as_contiguous(flat).reshape(-1, rows * inner), *steps, as_contiguous(stack), out)
    return out


@lru_cache(maxsize=256)
def _plan(a: _Shape, b: _Shape) -> tuple[Callable[..., None], _Shape] | None:
    """The kernel and the result's shape. A replicate's rounding must not depend on its block,
    so the number of matrices has no say.
    """
    if sorted((len(a), len(b))) not in ([2, 3], [3, 3]) or a[-1] != b[-2] or 0 in a + b:
        return None
    (rows, inner), columns = a[-2:], b[-1]
    shape = (*np.broadcast_shapes(a[:-2], b[:-2]), rows, columns)
    if rows >= 4 and columns >= LANES:
        return (_in_tiles, shape) if inner * columns <= _LARGEST else None
    is_small = inner <= _LONGEST_SUM and rows * inner * columns <= _MOST_SCALARS
    return (_in_scalars, shape) if is_small else None


@compact_kernel
def _in_scalars(a: Array, down: int, along: int, b: Array, out: Array) -> None:
    """Entry (i, k) of a matrix of `a` is at i·down + k·along. A lone matrix serves for all."""
    count, rows, columns = out.shape
    for r in range(count):
        ra, rb = np.uint64(r if len(a) > 1 else 0), np.uint64(r if len(b) > 1 else 0)
        for i in range(rows):
            for j in range(columns):
                total = 0.0
                for k in range(b.shape[1]):
                    total += a[ra, np.uint64(i * down + k * along)] * b[rb, k, j]
                out[r, i, j] = total


@compact_kernel
def _in_tiles(a: Array, down: int, along: int, b: Array, out: Array) -> None:
    """The same, four rows by one vector at a time. The last tiles overlap the ones before."""
    count, rows, columns = out.shape
    for r in range(count):
        ra, source, target = np.uint64(r if len(a) > 1 else 0), b[r if len(b) > 1 else 0], out[r]
        for left in range(0, columns, LANES):
            j = left if left + LANES <= columns else columns - LANES
            for top in range(0, rows, 4):
                i = top if top + 4 <= rows else rows - 4
                s0, s1, s2, s3 = zeros(), zeros(), zeros(), zeros()
                for k in range(len(source)):
                    piece, at = load(source, k, j), i * down + k * along
                    s0 = add_scaled(s0, a[ra, np.uint64(at)], piece)
                    s1 = add_scaled(s1, a[ra, np.uint64(at + down)], piece)
                    s2 = add_scaled(s2, a[ra, np.uint64(at + 2 * down)], piece)
                    s3 = add_scaled(s3, a[ra, np.uint64(at + 3 * down)], piece)
                store(target, i, j, s0)
                store(target, i + 1, j, s1)
                store(target, i + 2, j, s2)
                store(target, i + 3, j, s3)
