"""Scratch arrays for kernels, which are reused between calls and start at a cache line.

NumPy aligns arrays to 16 bytes, so half of the vectors would lie across two lines. That costs the
Lorenz-96 step a third of its speed.
"""

import math
from collections.abc import Callable
from functools import lru_cache, wraps
from threading import get_ident
from typing import TypeVar

import numpy as np

from filterbench.models.numerics.arrays import LANES, Array

_Workspace = TypeVar("_Workspace")


def aligned_zeros(*shape: int) -> Array:
    """Zeros of this shape, whose address is a multiple of the size of a vector."""
    count = math.prod(shape)
    numbers = np.zeros(count + LANES)
    first = -numbers.ctypes.data // numbers.itemsize % LANES
    return numbers[first : first + count].reshape(shape)


def per_thread_cache(make: Callable[..., _Workspace]) -> Callable[..., _Workspace]:
    """Make a workspace once for each thread and set of sizes. It is not cleared between calls."""
    cached = lru_cache(maxsize=8)(lambda _thread, *sizes: make(*sizes))
    return wraps(make)(lambda *sizes: cached(get_ident(), *sizes))
