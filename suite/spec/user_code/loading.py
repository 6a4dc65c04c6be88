"""Code that users name: `file.py:name`, `module:name`, or a `filterbench.filters` entry point."""

import importlib
import sys
import traceback
from functools import reduce
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from filterbench.errors import suggest
from filterbench.filters import BUILT_IN
from filterbench.spec.user_code.importing import Importer
from filterbench.spec.user_code.module_search import is_library
from filterbench.spec.user_code.shapes import as_filter
from filterbench.spec.user_code.sources import (
    Sources,
    is_there,
    module_at,
    no_caches,
    sources_at,
    with_local_imports,
)

ENTRY_POINT_GROUP = "filterbench.filters"
_METHODS = ("__init__", "predict", "update", "step")
_appended: set[str] = set()  # the folders of users' files, as we put them on `sys.path`


def is_built_in(reference: Any) -> bool:
    return isinstance(reference, str) and reference.lower() in BUILT_IN


def code_reference(reference: str) -> str:
    """An entry point's name as `module:name`; any other reference as it is."""
    if ":" in reference:
        return reference
    offered = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    if reference.lower().endswith(".py"):
        raise ValueError(f"name the class too, as in {reference}:MyFilter")
    if reference not in offered:
        hint = suggest(reference, [*BUILT_IN, *offered])
        raise ValueError(f"unknown filter {reference!r}; {hint}")
    return offered[reference]


def load_filter(reference: Any) -> Any:
    """What an entry names, as a factory of objects with `predict` and `update`.

    A filter of another shape comes in its adapter. Raises ValueError if there is no filter.
    """
    if is_built_in(reference):
        return BUILT_IN[reference.lower()]
    return as_filter(load(code_reference(reference)) if isinstance(reference, str) else reference)


def load(reference: Any) -> Any:
    """What a reference names; anything but text is the thing itself."""
    if not isinstance(reference, str):
        return reference
    location, _, name = reference.rpartition(":")
    if not location:
        raise ValueError(f"write {reference!r} as file.py:name or module:name")
    module = _module(location)
    try:
        found = reduce(getattr, name.split("."), module)
    except AttributeError:
        offered = [key for key, value in vars(module).items() if callable(value)]
        raise ValueError(f"{location} has no {name!r}; {suggest(name, offered)}") from None
    if not callable(found):
        raise ValueError(f"{reference} is not a class or a function")
    return found


def sources_of(reference: str) -> dict[str, Sources]:
    """By its location: the source of what a reference names, with the files that that imports."""
    location = code_reference(reference).rpartition(":")[0]
    _module(location)
    if _is_file(location):
        return {location: sources_at(Path(location))}
    package = location.partition(".")[0]
    modules = [m for name, m in list(sys.modules.items()) if name.partition(".")[0] == package]
    files = [Path(getattr(module, "__file__", None) or "") for module in modules]
    return {location: with_local_imports([f for f in files if f.suffix == ".py"], [Path.cwd()])}


def _is_file(location: str) -> bool:
    return location.lower().endswith(".py")


def _module(location: str) -> ModuleType:
    path = Path(location)
    if _is_file(location) and not is_there(path):
        raise ValueError(f"there is no file {location}; check the path")
    if not _is_file(location):
        _prefer_working_folder()
    elif str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # last, so that a user's `random.py` shadows nothing
        _appended.add(str(path.parent))
    try:
        with no_caches():
            return module_at(path) if _is_file(location) else importlib.import_module(location)
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"importing {location} raised {describe(error)}; mend that first"
        ) from None


def _prefer_working_folder() -> None:
    """For `module:name`: search it after the libraries, and before the folders of users' files."""
    here = str(Path.cwd())
    later = [entry for entry in sys.path if entry in _appended and entry != here]
    first = [entry for entry in sys.path if entry not in later]
    sys.path[:] = [*first, *([] if here in first else [here]), *later]
    Importer.give_way_to([here])


def describe(error: BaseException) -> str:
    """An exception on one line, with the last line of the user's own code that it passed.

    If that code is installed like a library, this is the first line outside filterbench.
    """
    text = f"{type(error).__name__}: {error}".splitlines()[0].removesuffix(": ")
    own = tuple(sys.modules[f"filterbench{p}"].__path__[0] for p in ("", ".models", ".filters"))
    outside = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).is_file() and not frame.filename.startswith(own)
    ]
    users = [frame for frame in outside if not is_library(Path(frame.filename))]
    named = [frame for frame in outside[:1] if frame.name in _METHODS]
    if not (frames := users or named):
        return text
    return (
        f"{text} ({Path(frames[-1].filename).name}, line {frames[-1].lineno}: `{frames[-1].line}`)"
    )
