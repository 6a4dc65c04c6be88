"""References to users' code, made independent of the working folder."""

from pathlib import Path
from typing import Any

from filterbench.spec.user_code.programs.command import Command, is_command


def resolve_reference(reference: Any, folder: Path) -> Any:
    """Make the path in `file.py:name` absolute, so that workers find it from anywhere.

    A reference `cmd:COMMAND LINE` is given the folder to start in.

    Args:
        reference: Any value. Other strings are only stripped, and non-strings pass through.
        folder: The folder that a relative path starts from.
    """
    if not isinstance(reference, str):
        return reference
    if is_command(reference.strip()):
        return Command.of(reference, folder)
    location, colon, name = reference.strip().rpartition(":")
    if not location.lower().endswith(".py"):
        return reference.strip()
    path = Path(location.replace("\\", "/")).expanduser()
    return f"{(folder / path).resolve()}{colon}{name}"


def resolve_references(value: Any, folder: Path) -> Any:
    """The same for every reference within a table."""
    if isinstance(value, dict):
        return {name: resolve_references(item, folder) for name, item in value.items()}
    if isinstance(value, list):
        return [resolve_references(item, folder) for item in value]
    return resolve_reference(value, folder)
