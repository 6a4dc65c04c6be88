"""Room for kernels to work in. It is kept between calls, and starts at a line of the cache.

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

_Room = TypeVar("_Room")


def aligned_zeros(*shape: int) -> Array:
    count = math.prod(shape)
    numbers = np.zeros(count + LANES)
    first = -numbers.ctypes.data // numbers.itemsize % LANES
    return numbers[first : first + count].reshape(shape)


def kept(make: Callable[..., _Room]) -> Callable[..., _Room]:
    """Each thread gets its own room for the same sizes again, as the last kernel left it."""
    made = lru_cache(maxsize=8)(lambda _thread, *sizes: make(*sizes))
    return wraps(make)(lambda *sizes: made(get_ident(), *sizes))
