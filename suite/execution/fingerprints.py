"""Digests of what a stored outcome depends on, apart from its setting."""

import hashlib
import platform
import site
import sys
from functools import cache
from pathlib import Path

_SCORING_PACKAGES = ("models", "filters", "spec", "metrics", "twin")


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
    folders = [*site.getsitepackages(), site.getusersitepackages()]
    packages = [path.name for folder in folders for path in Path(folder).glob("*.*-info")]
    return repr((own_source_digest(), platform.machine(), sys.version, sorted(packages)))
