"""Code that users name: `file.py:name`, `module:name`, or a `filterbench.filters` entry point."""

import hashlib
import importlib
import sys
import sysconfig
import tempfile
import traceback
from collections.abc import Mapping
from functools import reduce
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from filterbench.errors import suggest
from filterbench.filters import BUILT_IN

ENTRY_POINT_GROUP = "filterbench.filters"
_copies: dict[str, Path] = {}
_stamps: dict[str, object] = {}
_scratch: list[tempfile.TemporaryDirectory[str]] = []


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
    """The class, or other factory, that an entry names. Raises ValueError if there is none."""
    if not isinstance(reference, str):
        return reference
    return (
        BUILT_IN[reference.lower()] if is_built_in(reference) else load(code_reference(reference))
    )


def load(reference: Any) -> Any:
    """What a reference names; anything but text is the thing itself."""
    if not isinstance(reference, str):
        return reference
    location, _, name = reference.rpartition(":")
    if not location:
        raise ValueError(f"write {reference!r} as file.py:name or module:name")
    is_file = location.lower().endswith(".py")
    path = _copies.get(location, Path(location))
    if is_file and not path.is_file():
        raise ValueError(f"there is no file {location}; check the path")
    _make_importable(path.parent if is_file else Path.cwd())
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # it can go stale in a second
    try:
        module = _execute(path) if is_file else importlib.import_module(location)
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"importing {location} raised {describe(error)}; mend that first"
        ) from None
    finally:
        sys.dont_write_bytecode = writing
    try:
        found = reduce(getattr, name.split("."), module)
    except AttributeError:
        offered = [key for key, value in vars(module).items() if callable(value)]
        raise ValueError(f"{location} has no {name!r}; {suggest(name, offered)}") from None
    if not callable(found):
        raise ValueError(f"{reference} is not a class or a function")
    return found


def receive(location: str, sources: Mapping[str, bytes]) -> None:
    """Make `location` load these sources, keyed by path from its folder, whatever is on disk.

    A worker on another machine has no such files, and here they may be edited during a run.
    """
    path = _copies.get(location, Path(location))
    files = {path.parent / name: source for name, source in sources.items()}
    if all(file.is_file() and file.read_bytes() == source for file, source in files.items()):
        return
    _scratch.append(tempfile.TemporaryDirectory(prefix="filterbench-"))
    folder = Path(_scratch[-1].name)
    for name, source in sources.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(source)
    _copies[location] = folder / path.name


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
    users = [frame for frame in outside if not _is_library(Path(frame.filename))]
    named = [frame for frame in outside[:1] if frame.name in ("__init__", "predict", "update")]
    if not (frames := users or named):
        return text
    return (
        f"{text} ({Path(frames[-1].filename).name}, line {frames[-1].lineno}: `{frames[-1].line}`)"
    )


def _is_library(file: Path) -> bool:
    installed = {"site-packages", "dist-packages"} & set(file.parts)
    return bool(installed) or file.is_relative_to(sysconfig.get_path("stdlib"))


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that a user's `random.py` shadows nothing


def _execute(path: Path) -> ModuleType:
    """Import a file under a private name, and again whenever it or a neighbour has changed."""
    source = path.read_bytes()
    name = f"_filterbench_{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    stamp = (
        source,
        sorted((file.name, file.stat().st_mtime_ns) for file in path.parent.glob("*.py")),
    )
    if name not in sys.modules or _stamps.get(name) != stamp:
        _stamps[name] = stamp
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        before = set(sys.modules)
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            sys.path.remove(str(path.parent))
            _forget_neighbours(path.parent, set(sys.modules) - before)
    return sys.modules[name]


def _forget_neighbours(folder: Path, imported: set[str]) -> None:
    """Two users' folders may each have a `helpers.py`; neither may get the other's."""
    for name in imported:
        file = getattr(sys.modules.get(name), "__file__", None) or ""
        if (
            Path(file).is_relative_to(folder / name.partition(".")[0])
            or Path(file).parent == folder
        ):
            del sys.modules[name]
