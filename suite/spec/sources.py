"""Importing a user's file: from its source as a run first saw it, and without leaving a trace."""

import ast
import hashlib
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from numba.core import config

Sources = Mapping[str, bytes]
"""By absolute path."""

_pinned: dict[str, bytes] = {}
_moved: dict[Path, Path] = {}
_loaded: dict[Path, tuple[ModuleType, dict[str, bytes]]] = {}


def module_at(path: Path) -> ModuleType:
    """A file as a module under a private name, so that two files may have the same name."""
    return _load(_moved.get(path, path))[0]


def sources_at(path: Path) -> dict[str, bytes]:
    """The file, and the files of the user's own that it imports."""
    return _load(_moved.get(path, path))[1]


def is_there(path: Path) -> bool:
    return path in _moved or path in _loaded or str(path) in _pinned or path.is_file()


def forget_loaded() -> None:
    """Each operation imports afresh, since the files, or what they read, may have changed."""
    _loaded.clear()


def pin(location: str, sources: Sources) -> None:
    """In a worker: let imports find these sources, whatever the files hold by now."""
    path = Path(location)
    if path.suffix.lower() == ".py" and path not in _moved and not path.parent.is_dir():
        folder = Path(tempfile.mkdtemp(dir=_scratch().name))  # this is another machine
        for name, source in sources.items():
            if Path(name).is_relative_to(path.parent):
                copy = folder / Path(name).relative_to(path.parent)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(source)
        _moved[path] = folder / path.name
    _pinned.update(sources)
    if _PinnedFinder not in sys.meta_path:
        sys.meta_path.insert(0, _PinnedFinder)


def is_library(file: Path) -> bool:
    installed = {"site-packages", "dist-packages"} & set(file.parts)
    return bool(installed) or file.is_relative_to(sysconfig.get_path("stdlib"))


@contextmanager
def no_caches() -> Iterator[None]:
    """Write no bytecode for the user's code, and neither read nor write its Numba cache.

    That cache misses a change in a kernel's helper, and would keep our private module name.
    """
    saved = sys.dont_write_bytecode, config.CACHE_DIR
    sys.dont_write_bytecode, config.CACHE_DIR = True, _scratch().name
    try:
        yield
    finally:
        sys.dont_write_bytecode, config.CACHE_DIR = saved


def with_local_imports(files: Iterable[Path], folder: Path) -> dict[str, bytes]:
    """With the files in `folder` that their import statements name, inside functions too."""
    found, waiting = {}, list(files)
    while waiting:
        if str(file := waiting.pop()) not in found and is_there(file):
            found[str(file)] = source = _source_of(file)
            with suppress(SyntaxError, ValueError):
                waiting += _named_files(ast.parse(source), file, folder)
    return found


def _named_files(tree: ast.AST, file: Path, folder: Path) -> Iterator[Path]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, prefix = getattr(node, "level", 0), getattr(node, "module", None) or ""
            for alias in node.names:
                place = file.parents[min(level, len(file.parents)) - 1] if level else folder
                for part in filter(None, f"{prefix}.{alias.name}".split(".")):
                    yield from (place / f"{part}.py", place / part / "__init__.py")
                    place /= part


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="filterbench-")


def _source_of(path: Path) -> bytes:
    return _pinned[str(path)] if str(path) in _pinned else path.read_bytes()


def _load(path: Path) -> tuple[ModuleType, dict[str, bytes]]:
    if path in _loaded:
        return _loaded[path]
    name = f"_filterbench_{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__, before = str(path), set(sys.modules)
    sources = with_local_imports([path], path.parent)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(sources[str(path)], str(path), "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
        imported = _own_modules(set(sys.modules) - before)
        for other, file in imported.items():
            # Two folders may each have a `helpers.py`, and neither may get the other's.
            if (
                file.is_relative_to(path.parent / other.partition(".")[0])
                or file.parent == path.parent
            ):
                del sys.modules[other]
    _loaded[path] = module, with_local_imports(imported.values(), path.parent) | sources
    return _loaded[path]


def _own_modules(names: Iterable[str]) -> dict[str, Path]:
    """Those of the user's, with their files."""
    files = {name: Path(getattr(sys.modules[name], "__file__", None) or "") for name in names}
    return {
        name: file
        for name, file in files.items()
        if file.suffix == ".py" and not is_library(file) and not name.startswith("filterbench.")
    }


class _PinnedLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile(_pinned[self.path], self.path, "exec", dont_inherit=True)


class _PinnedFinder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if name.partition(".")[0] in sys.stdlib_module_names:
            return None
        for folder in path or sys.path:
            stem = Path(folder, name.rpartition(".")[2]).absolute()
            for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
                if str(file) in _pinned:
                    return spec_from_file_location(
                        name, file, loader=_PinnedLoader(name, str(file))
                    )
                if file.is_file():
                    return None
        return None
