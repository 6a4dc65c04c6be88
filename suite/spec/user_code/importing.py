"""Each file that a user names imports its own neighbours, even if another file's have those names.

Python keeps one module for each name. So a user's file, and every neighbour that it imports, gets
an `__import__` of its own, which puts that file's modules into `sys.modules` while it imports.
This holds wherever the statement stands, and whenever it runs.
"""

import builtins
import importlib
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, ClassVar

from filterbench.spec.user_code.module_search import (
    SourceLoader,
    is_library,
    pinned_spec,
    places_of,
    search,
)

Modules = dict[str, ModuleType]
_lock = threading.RLock()


class Importer:
    """The modules of one user's file: those in its `folder`, or in one that it adds to the path."""

    _all: ClassVar[list["Importer"]] = []
    _known_path: ClassVar[Counter[str]] = Counter()

    def __init__(self, folder: Path) -> None:
        self._home = str(folder.resolve())
        self.folders = [self._home]
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._packages: dict[str, Modules] = {}
        """Under each top-level name, that module and its submodules."""
        self._specs: dict[str, ModuleSpec] = {}
        self._added: list[str] = []
        self._in_progress: list[str] = []
        self._import_cache: dict[tuple[Any, ...], ModuleType] = {}
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(
            import_module=self._import_module, __getattr__=lambda name: getattr(importlib, name)
        )
        self._all.append(self)
        install_finder()

    def execute(self, module: ModuleType, source: bytes) -> None:
        """Run the file itself. Afterwards its neighbours are hidden from all other code."""
        vars(module)["__builtins__"] = self.builtins
        self.take_precedence()
        try:
            exec(compile(source, str(module.__file__), "exec"), vars(module))
        finally:
            self._record_added_folders()
            self._restore_path()
            for top in self._packages:
                if search(top, [self._home]):
                    self._unload(top)

    def take_precedence(self) -> None:
        """Unload other files' modules of the same names, which a library might import for it."""
        self.unload_conflicts(self.folders, self)

    @classmethod
    def unload_conflicts(cls, folders: Sequence[str], favoured: "Importer | None" = None) -> None:
        """Remove from `sys.modules` the users' modules whose names also occur in `folders`."""
        Importer._known_path = Counter(sys.path)
        for other in cls._all:
            for top in other._packages:
                if other is not favoured and search(top, folders):
                    other._unload(top)

    @property
    def modules(self) -> list[ModuleType]:
        return [module for modules in self._packages.values() for module in modules.values()]

    @classmethod
    def forget_all(cls) -> None:
        for importer in cls._all:
            importer._restore_path()
            for top in importer._packages:
                importer._unload(top)
        cls._all.clear()
        importlib.invalidate_caches()

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        package = ((globals or {}).get("__package__") or "") if level else ""
        key = name, tuple(fromlist or ()), level, package
        # Compiled code, such as pickle's, passes a list, and then looks in `sys.modules`.
        if key not in self._import_cache or isinstance(fromlist, list):
            with self._resolving((package or name).partition(".")[0]):
                found = builtins.__import__(name, globals, locals, fromlist or (), level)
            self._import_cache[key] = self._importlib if found is importlib else found
        return self._import_cache[key]

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        absolute = (package or "") if name.startswith(".") else name
        with self._resolving(absolute.partition(".")[0]):
            return importlib.import_module(name, package)

    @contextmanager
    def _resolving(self, top: str) -> Iterator[None]:
        """Let the name `top` mean what it does to this file."""
        if top not in self._packages and _is_loaded_library(top):
            yield
            return
        with _lock:
            self._record_added_folders()
            displaced = self._displace_conflict(top)
            sys.modules.update(self._packages.get(top, {}))
            self._in_progress.append(top)
            try:
                yield
            finally:
                self._in_progress.pop()
                if top in self._packages and top not in self._in_progress:
                    self._finish_import(top, bool(displaced))
                sys.modules.update(displaced)

    def _displace_conflict(self, top: str) -> Modules:
        """Remove another module named `top` from `sys.modules`.

        Returns:
            The modules to restore afterwards, if they belong to the calling program.
        """
        if (present := sys.modules.get(top)) is None or self._owns(top, present):
            return {}
        spec = self.find(top)
        if top not in self._packages and spec is None:
            return {}
        for other in self._all:
            if other._owns(top, present):
                other._unload(top)
                return {}
        is_same = places_of(spec) == places_of(getattr(present, "__spec__", None))
        return {} if is_same and top not in self._packages else _pop_modules(top)

    def _finish_import(self, top: str, has_displaced: bool) -> None:
        """Record what was imported, and free the name if the calling program uses it too."""
        modules = self._packages[top] = _loaded_under(top)
        if top not in modules:  # the import failed
            del self._packages[top]
        elif has_displaced or _exists_outside_user_folders(top, self._all):
            _pop_modules(top)
        elif any(
            isinstance(vars(m).get("__loader__"), ExtensionFileLoader) for m in modules.values()
        ):
            del self._packages[top], self._specs[top]  # compiled code can be imported only once

    def _owns(self, top: str, module: object) -> bool:
        is_kept = self._packages.get(top, {}).get(top) is module
        return is_kept or getattr(module, "__spec__", None) is self._specs.get(top, False)

    def _unload(self, top: str) -> None:
        if top in sys.modules and self._owns(top, sys.modules[top]):
            self._packages[top] = _pop_modules(top)

    def _record_added_folders(self) -> None:
        """Whatever has come onto `sys.path` was put there by this file's code."""
        path = Counter(sys.path)
        added = [entry for entry in path - self._known_path if not is_library(Path(entry))]
        self._added += added
        ahead = [str(Path(entry).resolve()) for entry in added if entry in sys.path[: len(added)]]
        behind = [str(Path(entry).resolve()) for entry in added]
        self.folders = list(dict.fromkeys([*ahead, *self.folders, *behind]))
        Importer._known_path = path

    def _restore_path(self) -> None:
        while self._added:
            with suppress(ValueError):  # the code may have removed it already
                sys.path.remove(self._added.pop())
        Importer._known_path = Counter(sys.path)

    def find(self, top: str) -> ModuleSpec | None:
        """A top-level module in its own folders; or in another user's, if there is no other."""
        own, usual = search(top, self.folders), search(top, sys.path)
        if own is not None and (own.origin or not (usual and usual.origin)):
            return own  # a bare folder counts only if no module has its name
        users = [folder for importer in self._all for folder in importer.folders]
        if usual is None or all(str(place.parent) in users for place in places_of(usual)):
            return search(top, [*sys.path, *users])
        return None

    def spec_of(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """For the finder: how to load a module that is this file's own; None for any other."""
        top = name.partition(".")[0]
        if path is not None:
            spec = search(name, path) if top in self._packages else None
        elif top in self._in_progress or not _exists_outside_user_folders(top, self._all):
            spec = self.find(top)
        else:  # a library asks for it, and means another
            spec = None
        if spec is not None:
            self._packages.setdefault(top, {})
            self._specs[name] = spec
            if isinstance(spec.loader, SourceFileLoader):
                spec.loader = SourceLoader(name, spec.loader.path, self.builtins)
        return spec


def _loaded_under(top: str) -> Modules:
    return {n: m for n, m in list(sys.modules.items()) if n.partition(".")[0] == top}


def _pop_modules(top: str) -> Modules:
    return {name: sys.modules.pop(name) for name in _loaded_under(top)}


def _is_loaded_library(top: str) -> bool:
    """Whether a library of this name is imported already. No neighbour takes its place."""
    if top not in sys.modules:
        return top in sys.builtin_module_names
    places = places_of(getattr(sys.modules[top], "__spec__", None))
    return top == "filterbench" or all(map(is_library, places))


def _exists_outside_user_folders(top: str, importers: Sequence[Importer]) -> bool:
    """Whether the name means a module outside all the users' folders."""
    users = {folder for importer in importers for folder in importer.folders}
    spec = search(top, [entry for entry in sys.path if str(Path(entry).resolve()) not in users])
    return top in sys.stdlib_module_names or bool(spec and spec.origin)


def install_finder() -> None:
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        importer = _importer_of(sys._getframe())
        if importer and (spec := importer.spec_of(name, path)):
            return spec
        if name.partition(".")[0] in sys.stdlib_module_names:
            return None
        return pinned_spec(name, path or sys.path)


def _importer_of(frame: FrameType | None) -> Importer | None:
    """The importer of the innermost frame that runs a user's code."""
    while frame is not None:
        importer = getattr(frame.f_builtins.get("__import__"), "__self__", None)
        if isinstance(importer, Importer):
            return importer
        frame = frame.f_back
    return None
