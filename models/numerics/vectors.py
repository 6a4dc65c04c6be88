"""Eight floats as one value inside a kernel.

BLAS spends longer on entering than on multiplying a 7 × 7 matrix, and Numba does not vectorise
loops this short. Four operations let a kernel say so itself. Indices are not checked: rows must be
padded to a multiple of LANES.
"""

import os
import warnings
from importlib import import_module
from typing import Any

from numba.core import config

from filterbench.models.numerics import vectors_plain
from filterbench.models.numerics.arrays import LANES

__all__ = ["LANES", "add_scaled", "load", "store", "zeros"]


def _operations() -> Any:
    if config.DISABLE_JIT or os.environ.get("FILTERBENCH_PLAIN_KERNELS"):
        return vectors_plain
    try:
        return import_module(f"{__name__}_llvm")
    except (ImportError, AttributeError, TypeError) as error:  # it rests on Numba's internals
        warnings.warn(f"slower kernels are used with this Numba ({error})", stacklevel=1)
        return vectors_plain


_found = _operations()
load, store, zeros, add_scaled = _found.load, _found.store, _found.zeros, _found.add_scaled
