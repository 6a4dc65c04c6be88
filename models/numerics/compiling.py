"""The ways in which kernels are compiled. NaN and infinity propagate: divergence is a result.

A first run waits for the compiler, so three habits keep its work small. A function that only
kernels call is a `helper`. Loops that are short, or that use `vectors`, are compiled compactly.
And the caller makes the arrays, since Numba would compile `np.empty` anew for each kind.
"""

import hashlib
import os
import warnings
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import config
from numba.extending import register_jitable

from filterbench.models.numerics.kernel_cache import guard_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def on_internals(name: str) -> ModuleType | None:
    """One of our modules that rest on Numba's internals, unless it cannot or must not be used."""
    if config.DISABLE_JIT or os.environ.get("FILTERBENCH_PLAIN_KERNELS"):
        return None
    try:
        return import_module(f"{__package__}.{name}")
    except (ImportError, AttributeError, TypeError) as error:
        warnings.warn(f"slower kernels are used with this Numba ({error})", stacklevel=1)
        return None


_USUAL = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_compact = on_internals("compact_llvm")
_COMPACT = _USUAL | ({"pipeline_class": _compact.Pipeline} if _compact else {})


def kernel(function: _Function) -> _Function:
    """Compile and cache `function`. The compiler vectorises and unrolls its loops."""
    return _cached(function, _USUAL)


def reducing_kernel(function: _Function) -> _Function:
    """As `kernel`, but sums may be reordered, which lets dot products use vector registers."""
    return _cached(function, _USUAL | {"fastmath": {"contract", "reassoc"}})


def compact_kernel(function: _Function) -> _Function:
    """As `kernel`, but the loops stay as they are written, which compiles twice as fast."""
    return _cached(function, _COMPACT)


def helper(function: _Function) -> _Function:
    """Compiled, compactly, as a part of the kernels that call it."""
    return cast(_Function, register_jitable(**_COMPACT)(function))


def vectorised_helper(function: _Function) -> _Function:
    """As `helper`, for a long loop that the compiler should vectorise."""
    return cast(_Function, register_jitable(**_USUAL)(function))


def _cached(function: _Function, options: dict[str, Any]) -> _Function:
    # Numba watches a kernel's own file, but not those of its helpers. The name keys its cache.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # no folder will keep it, as in a read-only container
        return cast(_Function, numba.njit(**options)(function))
    guard_cache(compiled)
    return cast(_Function, compiled)


@cache
def _digest(folder: Path) -> str:
    """Of all that a kernel in this folder may be compiled from: its neighbours, and ours."""
    files = [*sorted(folder.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    sources = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(sources + repr(_compact is None).encode()).hexdigest()[:8]
