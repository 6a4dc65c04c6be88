"""A guard around Numba's cache, so that a damaged, full or locked one only costs a compilation."""

import hashlib
import pickle
from contextlib import suppress
from typing import Any


def guard_cache(dispatcher: Any, direct: bool) -> None:
    """Does nothing if the compiler is off, or this Numba keeps its cache in another way.

    If `direct`, a stored kernel is loaded without the compiler being prepared first.
    """
    with suppress(AttributeError):
        cache = dispatcher._cache
        cache._cache_file = _CheckedFile(cache._cache_file)
        dispatcher._cache = _OptionalCache(_DirectCache(cache) if direct else cache)


class _Wrapper:
    def __init__(self, wrapped: Any) -> None:
        self._wrapped = wrapped

    def __getattr__(self, name: str) -> Any:
        return getattr(self._wrapped, name)


class _CheckedFile(_Wrapper):
    """Damaged machine code may load and then crash, so it is stored with a checksum.

    It is stored with its key too, since after a failed write the index may name another's file.
    """

    def load(self, key: Any) -> Any:
        stored_key, checksum, content = self._wrapped.load(key) or (None, None, b"")
        if stored_key != key or checksum != hashlib.sha256(content).digest():
            return None
        return pickle.loads(content)

    def save(self, key: Any, compiled: Any) -> None:
        # This is internal to Numba. If it moves, `_OptionalCache` goes on without saving.
        from numba.core.serialize import dumps

        content = dumps(compiled)
        record = key, hashlib.sha256(content).digest(), content
        try:
            self._wrapped.save(key, record)
        except Exception:  # the index may be damaged
            self._wrapped.flush()
            self._wrapped.save(key, record)


class _DirectCache(_Wrapper):
    """Numba imports all of its compiler before it reads the cache, which takes 0.2 s.

    The machine code of our kernels needs only Numba's runtime.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return self._wrapped._load_overload(signature, context)
        except Exception:  # these are internal to Numba, and may have changed
            return self._wrapped.load_overload(signature, context)


class _OptionalCache(_Wrapper):
    """Reading a damaged pickle may raise any exception."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return self._wrapped.load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._wrapped.save_overload(*arguments)
