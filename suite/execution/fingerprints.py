"""Digests of the code behind a task: ours, and a user's with all that it imports."""

import ast
import hashlib
import os
import platform
import sys
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from filterbench.execution.inputs import installed_folders
from filterbench.spec.code import code_reference

_SCORING_PACKAGES = ("models", "filters", "spec", "metrics", "twin")
_MAX_FILES = 2000
# Through these, code can depend on something that neither its source nor `inputs` shows.
_OPAQUE_MODULES = {"importlib", "runpy", "ctypes", "cffi", "subprocess", "socket", "urllib", "http"}
_OPAQUE_MODULES |= {"requests", "sqlite3", "h5py", "netCDF4", "xarray", "zarr", "pyarrow", "glob"}
_OPAQUE_NAMES = {"__import__", "exec", "system", "popen", "listdir", "scandir", "iterdir", "glob"}


@dataclass
class Fingerprint:
    digest: str | None = None
    """None where the code's dependencies cannot be known."""
    sources: dict[str, dict[str, bytes]] = field(default_factory=dict)


@cache
def own_source_digest() -> str:
    """Of our code that scores depend on."""
    digest = hashlib.sha256()
    for name in _SCORING_PACKAGES:
        folder = Path(sys.modules[f"filterbench.{name}"].__path__[0])
        for file in sorted(folder.rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


@cache
def environment() -> str:
    """Our code, the processor's kind, and the versions of Python and of each installed package."""
    packages = [path.name for folder in installed_folders() for path in folder.glob("*.*-info")]
    return repr((own_source_digest(), platform.machine(), sys.version, sorted(packages)))


def fingerprint(reference: Any) -> Fingerprint:
    """A class that is passed as an object may differ from its file, so it has no digest."""
    if not isinstance(reference, str):
        return Fingerprint()
    location = code_reference(reference).rpartition(":")[0]
    is_file = location.lower().endswith(".py")
    walk = _Walk(Path(location).parent if is_file else Path.cwd())
    if is_file:
        walk.read(Path(location))
    else:
        walk.follow(location, named=True)
    found = Fingerprint()
    if is_file:
        near = {p: source for p, source in walk.files.items() if p.is_relative_to(walk.folder)}
        found.sources[location] = {
            p.relative_to(walk.folder).as_posix(): s for p, s in near.items()
        }
    if walk.knowable:
        content = sorted(walk.files.items()), sorted(walk.environment.items())
        found.digest = hashlib.sha256(repr(content).encode()).hexdigest()
    return found


class _Walk:
    """Follows imports through the source, without running any. A package counts whole."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files: dict[Path, bytes] = {}
        self.environment: dict[str, str] = {}
        self.knowable = True
        self._followed = {"filterbench"}

    def follow(self, module: str, named: bool = False) -> None:
        top = module.partition(".")[0]
        self.knowable &= top not in _OPAQUE_MODULES
        if top in self._followed:
            return
        self._followed.add(top)
        spec = self._locate(top)
        if spec is None:
            return
        places = [Path(place) for place in spec.submodule_search_locations or []]
        for place in places or ([Path(spec.origin)] if spec.has_location and spec.origin else []):
            if not named and self._is_released(top, place):
                continue  # its version is in `environment`
            files = sorted(place.rglob("*")) if place.is_dir() else [place]
            code = [file for file in files if file.suffix in {".py", ".so", ".pyd"}]
            self.knowable &= len(code) <= _MAX_FILES
            for file in code[:_MAX_FILES]:
                self.read(file)

    def _locate(self, top: str) -> ModuleSpec | None:
        beside = PathFinder.find_spec(top, [str(self.folder)])
        if beside is not None and beside.origin:
            return beside
        try:
            return find_spec(top) or beside
        except (ImportError, ValueError):
            return beside

    @staticmethod
    def _is_released(top: str, place: Path) -> bool:
        """Installed from an index. One installed from a folder can change under one version."""
        if top in sys.stdlib_module_names:
            return True
        if not any(map(place.resolve().is_relative_to, installed_folders())):
            return False
        local = (
            marker.parent / "RECORD" for marker in place.parent.glob("*.dist-info/direct_url.json")
        )
        return not any(f"\n{place.name}" in "\n" + record.read_text() for record in local)

    def read(self, file: Path) -> None:
        if file in self.files:
            return
        self.files[file] = file.read_bytes()
        if file.suffix.lower() != ".py":
            return
        try:
            nodes = list(ast.walk(ast.parse(self.files[file])))
        except (SyntaxError, ValueError):
            return  # it cannot be imported either
        names = {getattr(node, key, None) for node in nodes for key in ("id", "attr", "name")}
        self.knowable &= not names & _OPAQUE_NAMES
        if names & {"environ", "getenv"}:
            texts = {
                n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)
            }
            self.environment |= {name: os.environ[name] for name in texts & os.environ.keys()}
            self.knowable &= _environment_is_read_by_name(nodes)
        for node in nodes:
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self.follow(alias.name)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                self.follow(node.module)
        # After `sys.path.insert`, an import may find what no search from here does.
        self.knowable &= not any(_is_sys_path(node) for node in nodes)


def _is_sys_path(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and ast.unparse(node) == "sys.path"


def _environment_is_read_by_name(nodes: list[ast.AST]) -> bool:
    """Whether each use of the environment is a look-up of a literal name."""
    uses = sum(getattr(n, "id", getattr(n, "attr", None)) in {"environ", "getenv"} for n in nodes)
    for node in nodes:
        if isinstance(node, ast.Subscript) and ast.unparse(node.value).endswith("environ"):
            uses -= isinstance(node.slice, ast.Constant)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(
            ("getenv", "environ.get")
        ):
            uses -= bool(node.args) and isinstance(node.args[0], ast.Constant)
    return uses == 0
