"""What changes when a program is rebuilt or edited, so that stored scores are not reused."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import psutil

from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.user_code.programs.adapter import Program
from filterbench.spec.user_code.programs.command import CODE_SUFFIXES
from filterbench.spec.user_code.programs.faults import ProgramFault

MOST_FILES = 20_000  # with more in its folders, a program's scores are never reused
_LIBRARY = re.compile(r"\.(so|dylib|dll)(\.\d+)*$")


def fingerprint(program: type[Program]) -> bytes:
    """The sizes and times of the files that it runs, and of all the code in its folders.

    Those are the working folder and the folders of the scripts that it names. Where the files
    cannot be known, the result is one that never comes again.
    """
    try:
        binaries, named = _files_in_use(program.connect().child.pid)
        named |= _files_named(program.command.arguments, program.command.folder)
    except (ProgramFault, Unsuitable, psutil.Error):
        return uuid.uuid4().bytes
    scripts = {file for file in named if file.suffix.lower() in CODE_SUFFIXES}
    folders = {program.command.folder, *(script.parent for script in scripts)}
    nearby = list(islice((file for each in folders for file in _files_under(each)), MOST_FILES))
    if len(nearby) == MOST_FILES:
        return uuid.uuid4().bytes
    code = {f for f in nearby if f.suffix.lower() in CODE_SUFFIXES or os.access(f, os.X_OK)}
    stamps = []
    for file in sorted(binaries | named | code):
        with suppress(OSError):
            status = file.stat()
            stamps.append((file, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return repr(stamps).encode()


def _files_in_use(pid: int) -> tuple[set[Path], set[Path]]:
    """The executables and libraries of a process and its children, and their arguments' files."""
    binaries: set[Path] = set()
    named: set[Path] = set()
    parent = psutil.Process(pid)
    for process in [parent, *parent.children(recursive=True)]:
        maps = process.memory_maps() if hasattr(process, "memory_maps") else []
        binaries |= {Path(process.exe()), *(Path(m.path) for m in maps if _LIBRARY.search(m.path))}
        named |= _files_named(process.cmdline(), Path(process.cwd()))
    return binaries, named


def _files_named(arguments: list[str], folder: Path) -> set[Path]:
    """Also those of options such as --config=FILE. An argument may be too long for a path."""
    words = [word for each in arguments for word in (each, each.partition("=")[2])]
    return {folder / word for word in words if os.path.isfile(folder / word)}  # noqa: PTH113


def _files_under(folder: Path) -> Iterator[Path]:
    """Without hidden folders, which hold stored scores, environments and histories."""
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(parent, name) for name in files)
