"""The record of all the lines that pass to and from a program, for debugging."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filterbench.errors import InputError

VARIABLE = "FILTERBENCH_TRANSCRIPT"
"""It names the file. Worker processes inherit it."""
_MOST_STDERR = 1_000_000  # bytes of one process, so that a flood cannot fill the disk
_log = logging.getLogger("filterbench")


@contextmanager
def recording(path: Path) -> Iterator[None]:
    """Make the programs that start inside this block append to a file, in any process."""
    try:
        with path.open("ab") as file:
            size = file.tell()
    except OSError as error:
        raise InputError(f"--transcript {path}: {error.strerror}; name another file") from None
    os.environ[VARIABLE] = str(path.absolute())
    try:
        yield
    finally:
        del os.environ[VARIABLE]
        if path.is_file() and path.stat().st_size == size:
            _log.warning("warning: --transcript %s got no lines, as no cmd: filter started", path)


class Transcript:
    """Appends lines, each after the process's number and one of the marks >, < and !."""

    def __init__(self) -> None:
        name = os.environ.get(VARIABLE)
        # Unbuffered, so that the lines of several processes do not mix.
        self._file = Path(name).open("ab", buffering=0) if name else None  # noqa: SIM115
        self._stderr_room = _MOST_STDERR

    def add(self, process: int, mark: bytes, line: bytes) -> None:
        if self._file:
            self._file.write(b"%d %b %b\n" % (process, mark, line.rstrip(b"\r\n")))

    def add_stderr(self, process: int, text: bytes) -> None:
        if self._file and self._stderr_room > 0:
            self._stderr_room -= len(text)
            for line in text.splitlines():
                self.add(process, b"!", line)
            if self._stderr_room <= 0:
                self.add(process, b"!", b"(the rest of its stderr is left out)")

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()
