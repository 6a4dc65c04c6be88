"""The decorators that compile kernels. NaN and infinity propagate: divergence is a result.

A first run waits for the compiler, so three habits keep its work small. A function that only
kernels call is a `helper`. Loops that are short, or that use `vectors`, are compiled compactly.
And the caller makes the arrays, since Numba would compile `np.empty` anew for each kind.

`compact_llvm` and `vectors_llvm` rest on Numba's internals, which any release may change. If one
of them fails to import, or a kernel fails to compile with them, the same source is compiled in its
plain form, through Numba's public interface alone.
"""

import dis
import hashlib
import os
import warnings
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable, typeof_impl

from filterbench.models.numerics.kernel_cache import guard_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])

PLAIN_OPERATIONS: dict[Any, Any] = {}
"""For each operation that rests on Numba's internals, the kernel that can take its place."""
_HELPERS: set[Any] = set()


@cache  # so that a process warns only once
def _warn_of_plain_kernels() -> None:
    message = (
        f"Numba {numba.__version__} cannot compile filterbench's fast kernels, so slower ones "
        "with the same results are used; an older Numba restores the speed"
    )
    warnings.warn(message, stacklevel=1)


def import_fast_module(name: str) -> ModuleType | None:
    """One of our modules that rest on Numba's internals; None if it cannot or must not be used."""
    if numba.config.DISABLE_JIT or os.environ.get("FILTERBENCH_PLAIN_KERNELS"):
        return None
    try:
        return import_module(f"{__package__}.{name}")
    except Exception:  # changed internals may raise anything
        _warn_of_plain_kernels()
        return None


_USUAL = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_compact = import_fast_module("compact_llvm")
_COMPACT = _USUAL | ({"pipeline_class": _compact.Pipeline} if _compact else {})


def kernel(function: _Function) -> _Function:
    """Compile and cache `function`. The compiler vectorises and unrolls its loops."""
    return _as_kernel(function, _USUAL)


def reducing_kernel(function: _Function) -> _Function:
    """As `kernel`, but sums may be reordered, which lets dot products use vector registers."""
    return _as_kernel(function, _USUAL | {"fastmath": {"contract", "reassoc"}})


def compact_kernel(function: _Function) -> _Function:
    """As `kernel`, but the loops stay as they are written, which compiles faster."""
    return _as_kernel(function, _COMPACT)


def helper(function: _Function) -> _Function:
    """Compile `function`, compactly, as a part of the kernels that call it."""
    _HELPERS.add(function)
    return cast(_Function, register_jitable(**_COMPACT)(function))


def vectorised_helper(function: _Function) -> _Function:
    """As `helper`, for a long loop that the compiler should vectorise."""
    _HELPERS.add(function)
    return cast(_Function, register_jitable(**_USUAL)(function))


def _as_kernel(function: _Function, options: dict[str, Any]) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    return cast(_Function, _Kernel(function, options))


class _Kernel:
    """A compiled function that changes to its plain form if the fast one does not compile."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        # Numba watches a kernel's own file, but not those of its helpers. The name keys its cache.
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
        self._function, self._options = function, options
        self.dispatcher = _dispatcher(function, options)

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.dispatcher(*arguments)
        except Exception:
            types = tuple(numba.typeof(argument) for argument in arguments)
            if types in self.dispatcher.signatures:  # it compiled, so the error is from its run
                raise
        self.plain_dispatcher.compile(types)  # a mistake in the kernel itself is raised here
        self.dispatcher = self.plain_dispatcher
        _warn_of_plain_kernels()
        return self.dispatcher(*arguments)

    @cached_property
    def plain_dispatcher(self) -> Any:
        options = {key: value for key, value in self._options.items() if key != "pipeline_class"}
        return _dispatcher(_plain_copy(self._function), options)


def _type_of_kernel(called: _Kernel, _context: Any) -> Any:
    """Lets one kernel call another."""
    return numba.typeof(called.dispatcher)


typeof_impl.register(_Kernel)(_type_of_kernel)


def _plain_copy(function: Any) -> Any:
    """A copy of `function` that calls the plain form of each kernel, helper and operation."""
    namespace = dict(function.__globals__)
    for instruction in dis.get_instructions(function):
        name = instruction.argval
        if instruction.opname == "LOAD_GLOBAL" and callable(namespace.get(name)):
            namespace[name] = _plain_form(namespace[name])
    plain = FunctionType(
        function.__code__, namespace, argdefs=function.__defaults__, closure=function.__closure__
    )
    plain.__qualname__ = f"{function.__qualname__}_plain"
    return plain


@cache
def _plain_form(called: Any) -> Any:
    called = PLAIN_OPERATIONS.get(called, called)
    if isinstance(called, _Kernel):
        return called.plain_dispatcher
    if called in _HELPERS:
        return register_jitable(**_USUAL)(_plain_copy(called))
    return called


def _dispatcher(function: Any, options: dict[str, Any]) -> Any:
    """Numba's object that compiles `function` at its first call, cached on disk if possible."""
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # no folder will keep it, as in a read-only container
        return numba.njit(**options)(function)
    guard_cache(dispatcher, direct=_compact is not None)
    return dispatcher


@cache
def _digest(folder: Path) -> str:
    """A hash of all that a kernel in `folder` may be compiled from: that folder, and this one."""
    files = [*sorted(folder.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    sources = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(sources + repr(_compact is None).encode()).hexdigest()[:8]
