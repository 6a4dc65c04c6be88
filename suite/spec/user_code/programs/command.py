"""A filter's reference of the form `cmd:COMMAND LINE`."""

import os
import shlex
from pathlib import Path, PurePosixPath
from typing import Any, Self, TypeGuard

PREFIX = "cmd:"
CODE_SUFFIXES = frozenset(
    f".{suffix}"
    for language in (
        "c cc cpp cxx h hpp f f90 f95 f03 go rs zig swift",
        "class jar java kt scala cs dll dylib exe so wasm",
        "m mexa64 mex oct p jl r py js mjs cjs ts lua php pl pm rb tcl sh bat ps1",
    )
    for suffix in language.split()
)


def is_command(reference: Any) -> TypeGuard[str]:
    return isinstance(reference, str) and reference.startswith(PREFIX)


class Command(str):
    """The reference, which remembers the folder in which the program is to start."""

    folder: Path

    @classmethod
    def of(cls, reference: str, folder: Path) -> Self:
        """A reference that has a folder already keeps it."""
        if isinstance(reference, cls):
            return reference
        command = cls(reference.strip())
        command.folder = folder.absolute()
        return command

    @property
    def arguments(self) -> list[str]:
        """The program and its arguments. No shell sees them.

        Raises:
            ValueError: The line is empty, or a quotation is not closed.
        """
        words = _words(self)
        if not words:
            raise ValueError("a command must follow cmd:, as in cmd:./ekf")
        program = Path(words[0]).expanduser()
        is_path = program.name != words[0]
        return [str(self.folder / program) if is_path else words[0], *words[1:]]


def program_name(reference: str) -> str:
    """The name of the script on a command line, or else that of the program, without folders."""
    try:
        paths = [PurePosixPath(word.replace("\\", "/")) for word in _words(reference)]
    except ValueError:
        paths = []
    scripts = [path for path in paths[1:] if path.suffix.lower() in CODE_SUFFIXES]
    return next((path.name for path in [*scripts, *paths]), "")


def _words(reference: str) -> list[str]:
    line = reference.removeprefix(PREFIX)
    try:
        return shlex.split(line.replace("\\", "\\\\") if os.name == "nt" else line)
    except ValueError:
        raise ValueError("its command line has a quotation that is not closed") from None
