"""Importing a user's file: from its source as a run first saw it, and without leaving a trace."""

import ast
import hashlib
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from numba.core import config

from filterbench.spec.user_code.importing import Importer, install_finder
from filterbench.spec.user_code.module_search import is_library, pinned, source_of
from filterbench.spec.user_code.programs.adapter import forget_programs

Sources = Mapping[str, bytes]
"""By absolute path."""


class _LoadedFile(NamedTuple):
    module: ModuleType
    sources: dict[str, bytes]
    importer: Importer


_local_copies: dict[Path, Path] = {}
_loaded: dict[Path, _LoadedFile] = {}


def module_at(path: Path) -> ModuleType:
    """A file as a module under a private name, so that two files may have the same name."""
    return _load(_local_copies.get(path, path)).module


def sources_at(path: Path) -> dict[str, bytes]:
    """The file, and the files of the user's own that it imports."""
    return _load(_local_copies.get(path, path)).sources


def source_exists(path: Path) -> bool:
    return path in _local_copies or path in _loaded or str(path) in pinned or path.is_file()


def forget_loaded() -> None:
    """Make the next load import users' files again, since they may have changed."""
    _loaded.clear()
    Importer.forget_all()
    forget_programs()


def pin(location: str, sources: Sources) -> None:
    """In a worker, make imports read these sources, whatever the files now hold.

    Args:
        location: The file or module of a reference.
        sources: Its source and those of the user's files that it imports, from `sources_of`.
    """
    path = Path(location)
    if path.suffix.lower() == ".py" and path not in _local_copies and not path.parent.is_dir():
        folder = Path(tempfile.mkdtemp(dir=_temporary_folder().name))  # this is another machine
        for name, source in sources.items():
            if Path(name).is_relative_to(path.parent):
                copy = folder / Path(name).relative_to(path.parent)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(source)
        _local_copies[path] = folder / path.name
    pinned.update(sources)
    install_finder()


@contextmanager
def no_caches() -> Iterator[None]:
    """Write no bytecode for the user's code, and neither read nor write its Numba cache.

    That cache misses a change in a kernel's helper, and would keep our private module name.
    """
    saved = sys.dont_write_bytecode, config.CACHE_DIR
    sys.dont_write_bytecode, config.CACHE_DIR = True, _temporary_folder().name
    try:
        yield
    finally:
        sys.dont_write_bytecode, config.CACHE_DIR = saved


def with_local_imports(files: Iterable[Path], folders: Sequence[Path]) -> dict[str, bytes]:
    """Read the `files`, and those in `folders` that they import, directly or indirectly."""
    found, waiting = {}, list(files)
    while waiting:
        if str(file := waiting.pop()) not in found and source_exists(file):
            found[str(file)] = source = source_of(file)
            with suppress(SyntaxError, ValueError):
                waiting += _named_files(ast.parse(source), file, folders)
    return found


def _named_files(tree: ast.AST, file: Path, folders: Sequence[Path]) -> Iterator[Path]:
    for level, name in _imports(tree):
        for place in [file.parents[min(level, len(file.parents)) - 1]] if level else folders:
            for part in filter(None, name.split(".")):
                yield from (place / f"{part}.py", place / part / "__init__.py")
                place /= part


def _imports(tree: ast.AST) -> Iterator[tuple[int, str]]:
    """Each import's number of leading dots, and the dotted name."""
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                yield from ((0, alias.name) for alias in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                yield from ((level, f"{module or ''}.{alias.name}") for alias in names)
            case ast.Call(func=called, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(called).endswith(("import_module", "__import__")):
                    yield len(name) - len(name.lstrip(".")), name


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="filterbench-")


def _load(path: Path) -> _LoadedFile:
    if path in _loaded:
        _loaded[path].importer.take_precedence()
        return _loaded[path]
    name = f"_filterbench_{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__, before = str(path), set(sys.modules)
    importer, first_seen = Importer(path.parent), with_local_imports([path], [path.parent])
    importer.execute(module, first_seen[str(path)])
    imported = [
        sys.modules[n] for n in set(sys.modules) - before if not n.startswith("filterbench.")
    ]
    files = [Path(getattr(each, "__file__", None) or "") for each in imported + importer.modules]
    own = [file for file in files if file.suffix == ".py" and not is_library(file)]
    sources = with_local_imports([path, *own], [Path(folder) for folder in importer.folders])
    _loaded[path] = _LoadedFile(module, sources | first_seen, importer)
    return _loaded[path]
