"""The data files that users' code reads. A stored outcome holds only while they are unchanged."""

import hashlib
import os
import site
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

_CODE_SUFFIXES = {".py", ".pyc", ".nbi", ".nbc"}
_digests: dict[str, str] = {}  # for the life of the process: a module reads at import only once
_active = False


@contextmanager
def watching(enabled: bool = True) -> Iterator[None]:
    global _active
    if enabled:
        _install_hook()
    before, _active = _active, enabled
    try:
        yield
    finally:
        _active = before


def seen() -> dict[str, str]:
    return dict(_digests)


def unchanged(digests: dict[str, str]) -> bool:
    return all(_digest(Path(name)) == digest for name, digest in digests.items())


@cache
def installed_folders() -> tuple[Path, ...]:
    """Where the standard library and installed packages live."""
    folders = [str(Path(os.__file__).parent), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(Path(folder).resolve() for folder in folders)


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "absent"


@cache
def _install_hook() -> None:
    ignored = (*installed_folders(), Path("/proc"), Path("/sys"), Path("/dev"))

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if not _active or event != "open" or not isinstance(arguments[0], str | os.PathLike):
            return
        path = Path(arguments[0]).absolute()
        if arguments[2] & (os.O_WRONLY | os.O_CREAT) or path.suffix in _CODE_SUFFIXES:
            return
        if str(path) not in _digests and not any(map(path.is_relative_to, ignored)):
            with watching(False):
                _digests[str(path)] = _digest(path) if path.is_file() else "absent"

    sys.addaudithook(on_event)
