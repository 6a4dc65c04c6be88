"""Costly ocean runs, kept on disk under the settings and the code that made them."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from filterbench.files.locks import lock_at
from filterbench.models.numerics.arrays import Array

_MODEL_SOURCES = [str(Path(__file__).with_name(name)) for name in ("model.py", "kernels.py")]


def cached(
    compute: Callable[[], list[Array]], settings: object, sources: tuple[str, ...] = ()
) -> list[Array]:
    """Return `compute()`, from a file if it has been computed before.

    A damaged file is computed again, as is everything if the cache folder cannot be written.

    Args:
        compute: The costly run.
        settings: All that the result depends on. Its `repr` is part of the file's key.
        sources: Files whose text is part of the key, in addition to the ocean model's.
    """
    from platformdirs import user_cache_path  # slow to import, and only the ocean needs it

    digest = hashlib.sha256(repr(settings).encode())
    for source in (*_MODEL_SOURCES, *sources):
        digest.update(Path(source).read_bytes())
    folder = Path(os.environ.get("FILTERBENCH_CACHE") or user_cache_path("filterbench"))
    path = folder / f"ocean-{digest.hexdigest()[:24]}.npz"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = lock_at(path.with_suffix(".lock")).acquire()  # other workers wait, then read
    except OSError:
        return compute()
    with lock:
        with suppress(Exception):  # a damaged archive may raise anything
            return _read(path)
        arrays = compute()
        with suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as scratch:
            np.savez(Path(scratch, path.name), *arrays)
            Path(scratch, path.name).replace(path)
        return arrays


def _read(path: Path) -> list[Array]:
    with path.open("rb") as file:
        file.seek(-12, os.SEEK_END)
        count = int.from_bytes(file.read(2), "little")  # as the archive's last record states it
        with ZipFile(file) as archive:
            if archive.testzip() or len(archive.namelist()) != count:
                raise ValueError(f"{path} is damaged")
        file.seek(0)
        return list(np.load(file).values())
