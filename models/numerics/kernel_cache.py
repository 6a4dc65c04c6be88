"""A guard around Numba's cache, so that a damaged, full or locked one only costs a compilation."""

import hashlib
import pickle
from contextlib import suppress
from typing import Any


def guard_cache(dispatcher: Any) -> None:
    """Does nothing if the compiler is off, or this Numba keeps its cache in another way."""
    with suppress(AttributeError):
        cache = dispatcher._cache
        cache._cache_file = _CheckedFile(cache._cache_file)
        dispatcher._cache = _OptionalCache(cache)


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


class _OptionalCache(_Wrapper):
    """Reading a damaged pickle may raise any exception."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return self._wrapped.load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._wrapped.save_overload(*arguments)
