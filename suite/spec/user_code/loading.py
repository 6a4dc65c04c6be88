"""Code that users name: `file.py:name`, `module:name`, an entry point or `cmd:COMMAND LINE`."""

import importlib
import sys
from collections.abc import Mapping
from functools import reduce
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from filterbench.errors import suggest
from filterbench.filters import BUILT_IN
from filterbench.spec.user_code.exceptions import describe_exception
from filterbench.spec.user_code.importing import Importer
from filterbench.spec.user_code.logged import LOG, ONLY_FOR_ASSIMILATE
from filterbench.spec.user_code.programs.adapter import program_filter
from filterbench.spec.user_code.programs.command import PREFIX, is_command
from filterbench.spec.user_code.programs.fingerprint import fingerprint
from filterbench.spec.user_code.shapes import as_filter
from filterbench.spec.user_code.sources import (
    Sources,
    module_at,
    no_caches,
    source_exists,
    sources_at,
    with_local_imports,
)

ENTRY_POINT_GROUP = "filterbench.filters"
_user_folders: set[str] = set()  # the folders of users' files, as we put them on `sys.path`


def is_built_in(reference: Any) -> bool:
    """Whether `reference` is the name of a built-in filter, in any letter case."""
    return isinstance(reference, str) and reference.lower() in BUILT_IN


def is_log(reference: Any, parameters: Mapping[str, Any]) -> bool:
    """Whether an entry is a log. Without `mean`, an installed filter of that name wins."""
    if not (isinstance(reference, str) and reference.lower() == LOG):
        return False
    has_mean = any(key.lower() == "mean" for key in parameters)
    return has_mean or all(each.name != reference for each in entry_points(group=ENTRY_POINT_GROUP))


def code_reference(reference: str) -> str:
    """An entry point's name as `module:name`; any other reference as it is."""
    if ":" in reference:
        return reference
    offered = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    if reference.lower().endswith(".py"):
        raise ValueError(f"name the class too, as in {reference}:MyFilter")
    if reference.lower() == LOG and reference not in offered:
        raise ValueError(ONLY_FOR_ASSIMILATE)
    if reference not in offered:
        hint = suggest(reference, [*BUILT_IN, *offered])
        raise ValueError(f"unknown filter {reference!r}; {hint}")
    return offered[reference]


def load_filter(reference: Any) -> Any:
    """Load a filter, and wrap it in an adapter unless it has `predict` and `update`.

    Args:
        reference: A built-in name, an entry point, `file.py:name`, `module:name`,
            `cmd:COMMAND LINE`, or the class or function itself.

    Returns:
        A factory `(problem, rng, **parameters)` of objects with `predict` and `update`.

    Raises:
        ValueError: The reference cannot be imported, or is not a filter.
    """
    if is_built_in(reference):
        return BUILT_IN[reference.lower()]
    if is_command(reference):
        return program_filter(reference)
    return as_filter(load(code_reference(reference)) if isinstance(reference, str) else reference)


def load(reference: Any) -> Any:
    """Import the class or function `file.py:name` or `module:name`. Non-strings pass through.

    Raises:
        ValueError: The import fails, or the name is missing or not callable.
    """
    if not isinstance(reference, str):
        return reference
    if is_command(reference):
        raise ValueError("only a filter can be a program; write this as file.py:name")
    location, _, name = reference.rpartition(":")
    if not location:
        raise ValueError(f"write {reference!r} as file.py:name or module:name")
    module = _import_location(location)
    try:
        found = reduce(getattr, name.split("."), module)
    except AttributeError:
        offered = [key for key, value in vars(module).items() if callable(value)]
        raise ValueError(f"{location} has no {name!r}; {suggest(name, offered)}") from None
    if not callable(found):
        raise ValueError(f"{reference} is not a class or a function")
    return found


def sources_of(reference: str) -> dict[str, Sources]:
    """Collect the source code that a worker needs in order to load `reference`.

    Returns:
        One item. Its key is the file or module in the reference. Its value maps the absolute path
        of that file, and of each of the user's files that it imports, to the file's bytes.
        A program cannot be sent to a worker, so it has only a fingerprint.
    """
    if is_command(reference):
        return {PREFIX: {PREFIX: fingerprint(program_filter(reference))}}
    location = code_reference(reference).rpartition(":")[0]
    _import_location(location)
    if _is_file(location):
        return {location: sources_at(Path(location))}
    package = location.partition(".")[0]
    modules = [m for name, m in list(sys.modules.items()) if name.partition(".")[0] == package]
    files = [Path(getattr(module, "__file__", None) or "") for module in modules]
    return {location: with_local_imports([f for f in files if f.suffix == ".py"], [Path.cwd()])}


def _is_file(location: str) -> bool:
    return location.lower().endswith(".py")


def _import_location(location: str) -> ModuleType:
    path = Path(location)
    if _is_file(location) and not source_exists(path):
        raise ValueError(f"there is no file {location}; check the path")
    if not _is_file(location):
        _prefer_working_folder()
    elif str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # last, so that a user's `random.py` shadows nothing
        _user_folders.add(str(path.parent))
    try:
        with no_caches():
            return module_at(path) if _is_file(location) else importlib.import_module(location)
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"importing {location} raised {describe_exception(error)}; mend that first"
        ) from None


def _prefer_working_folder() -> None:
    """For `module:name`: search it after the libraries, and before the folders of users' files."""
    here = str(Path.cwd())
    later = [entry for entry in sys.path if entry in _user_folders and entry != here]
    first = [entry for entry in sys.path if entry not in later]
    sys.path[:] = [*first, *([] if here in first else [here]), *later]
    Importer.unload_conflicts([here])
