"""(I + YYᵀ)^(−1/2) from matrix products alone, as a part of kernels.

At these sizes that is several times faster than an eigendecomposition. All matrices here are padded
with zeros to a multiple of LANES.
"""

import math

import numpy as np

from filterbench.models.numerics.arrays import Array, padded
from filterbench.models.numerics.compiling import helper
from filterbench.models.numerics.vectors import LANES, add_scaled, load, store, zeros
from filterbench.models.numerics.workspace import aligned_zeros

_CONDITION_LIMIT = 1e6  # past it, forming YYᵀ would cost more than six digits
_SERIES_REACH = 0.05  # within this of I, a series takes fewer products than another step
_SERIES = np.array([math.comb(2 * k, k) / 4**k for k in range(16)])  # of (1 − e)^(−1/2)


def workspace(size: int) -> Array:
    """For `inverse_root`: the identity, and five scratch matrices."""
    space = aligned_zeros(6, padded(size), padded(size))
    space[0, :size, :size] = np.eye(size)
    return space


@helper
def multiply(a: Array, b: Array, out: Array, rows: int, inner: int) -> None:
    """out[:rows] = a[:inner].T @ b[:inner], four rows by one vector at a time."""
    for i in range(0, rows, 4):
        for j in range(0, b.shape[1], LANES):
            s0, s1, s2, s3 = zeros(), zeros(), zeros(), zeros()
            u = np.uint64(i)
            for k in range(inner):
                piece = load(b, k, j)
                s0 = add_scaled(s0, a[k, u], piece)
                s1 = add_scaled(s1, a[k, u + np.uint64(1)], piece)
                s2 = add_scaled(s2, a[k, u + np.uint64(2)], piece)
                s3 = add_scaled(s3, a[k, u + np.uint64(3)], piece)
            store(out, i, j, s0)
            store(out, i + 1, j, s1)
            store(out, i + 2, j, s2)
            store(out, i + 3, j, s3)


@helper
def _combine(x: float, a: Array, y: float, b: Array, out: Array, size: int) -> None:
    """out = x·a + y·b"""
    for j in range(0, a.shape[1], LANES):
        for i in range(size):
            store(out, i, j, add_scaled(add_scaled(zeros(), x, load(a, i, j)), y, load(b, i, j)))


@helper
def inverse_root(transposed: Array, count: int, size: int, space: Array, out: Array) -> bool:
    """For Yᵀ in `transposed[:count, :size]`. False if it is ill-conditioned or not finite.

    The spectrum of m = z²(I + YYᵀ) lies in [low, high], at first from 1 to 1 + ‖YYᵀ‖. Each
    Newton-Schulz step maps that interval, by the best-scaled cubic, to a narrower one that ends at
    1. So the work is known to suffice, and no residual needs checking.
    """
    eye, m, z, step, spare, square = space[0], space[1], space[2], space[3], space[4], space[5]
    multiply(transposed, transposed, m, size, count)
    squares, norm = zeros(), 0.0
    for j in range(0, m.shape[1], LANES):
        for i in range(size):
            squares = add_scaled(squares, load(m, i, j), load(m, i, j))
    store(spare, 0, 0, squares)
    for lane in range(LANES):
        norm += spare[0, lane]
    low, high = 1.0, 1.0 + math.sqrt(norm)
    if not high < _CONDITION_LIMIT:
        return False
    _combine(1.0, m, 1.0, eye, m, size)
    first = True
    while first or high - low > _SERIES_REACH * (high + low):
        scale = 3 / (low + math.sqrt(low * high) + high)
        _combine(1.5 * math.sqrt(scale), eye, -0.5 * scale * math.sqrt(scale), m, step, size)
        multiply(m, step, spare, size, size)
        multiply(step, spare, m, size, size)
        if first:
            z, step = step, z
        else:
            multiply(z, step, spare, size, size)
            z, spare = spare, z
        low, high, first = scale * low * (3 - scale * low) ** 2 / 4, 1.0, False
    # Now m = centre·(I − e) with e small. Horner's rule in e² sums the series to rounding.
    centre, reach, last = (low + high) / 2, (high - low) / (high + low), 0
    left_out = reach * reach
    while left_out > 1e-15:
        left_out, last = left_out * reach * reach, last + 2
    factor = 1 / math.sqrt(centre)
    _combine(1.0, eye, -1 / centre, m, m, size)
    multiply(m, m, square, size, size)
    _combine(factor * _SERIES[last], eye, factor * _SERIES[last + 1], m, step, size)
    for k in range(last - 2, -1, -2):
        multiply(square, step, spare, size, size)
        _combine(factor * _SERIES[k], eye, factor * _SERIES[k + 1], m, step, size)
        _combine(1.0, step, 1.0, spare, step, size)
    multiply(z, step, out, size, size)
    return True
