"""Locks between processes, on file systems with `flock` and without."""

import sys
import tempfile
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock


def lock_at(path: Path, timeout: float = -1) -> BaseFileLock:
    """Return a lock that is not yet taken. A thread that holds it may take it again.

    Args:
        path: The lock's file, in a folder that exists.
        timeout: The seconds to wait for the lock. A negative number waits for ever.
    """
    if _has_flock(path.parent):
        return FileLock(path, timeout=timeout, is_singleton=True)
    return SoftFileLock(path.with_name(f"{path.name}-held"), timeout=timeout, is_singleton=True)


def _has_flock(folder: Path) -> bool:
    """Try `flock` in the folder, since the file systems of clusters often lack it."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as trial:
        try:
            fcntl.flock(trial.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
