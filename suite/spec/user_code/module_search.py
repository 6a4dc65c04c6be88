"""Finding and loading modules as Python does, but from their sources as a run first saw them."""

import builtins
import sysconfig
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

pinned: dict[str, bytes] = {}
"""Sources by absolute path, which count in place of whatever the files hold."""


def source_of(path: Path) -> bytes:
    return pinned[str(path)] if str(path) in pinned else path.read_bytes()


def is_library(file: Path) -> bool:
    """Whether a file belongs to the standard library or to an installed package."""
    installed = {"site-packages", "dist-packages"} & set(file.parts)
    return bool(installed) or file.is_relative_to(sysconfig.get_path("stdlib"))


def places_of(spec: ModuleSpec | None) -> list[Path]:
    """A module's file, or a package's folders."""
    if spec is None:
        return []
    found = spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else [])
    return [Path(place).resolve() for place in found]


def search(name: str, folders: Sequence[str]) -> ModuleSpec | None:
    """As Python searches, but a pinned file is there even if it has been deleted."""
    spec = PathFinder.find_spec(name, list(folders))
    if spec is not None and spec.origin is None:  # else its folders would follow `sys.path`
        spec.submodule_search_locations = [
            str(place) for f in folders if (place := Path(f, name.rpartition(".")[2])).is_dir()
        ]
    return pinned_spec(name, folders) or spec


def pinned_spec(name: str, folders: Sequence[str]) -> ModuleSpec | None:
    if not pinned:
        return None
    for folder in folders:
        stem = Path(folder, name.rpartition(".")[2]).absolute()
        for file in (stem / "__init__.py", stem.parent / f"{stem.name}.py"):
            if str(file) in pinned:
                return spec_from_file_location(name, file, loader=SourceLoader(name, str(file)))
            if file.is_file():
                return None
    return None


class SourceLoader(SourceFileLoader):
    """It reads no bytecode, which an edit within the same second would leave stale."""

    def __init__(self, name: str, path: str, own_builtins: dict[str, Any] | None = None) -> None:
        super().__init__(name, path)
        self._builtins = own_builtins or vars(builtins)

    def get_code(self, fullname: str) -> CodeType:
        return compile(source_of(Path(self.path)), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._builtins
        super().exec_module(module)
