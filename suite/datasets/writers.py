"""Files that grow by a block of runs at a time, so that memory does not depend on their size."""

import hashlib
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import scipy

from filterbench.datasets.description import as_bytes
from filterbench.models.numerics.arrays import Array

_PREFIXES = {"observations": "y", "truth": "x", "initial_mean": "x"}


class GrowingArray:
    """An .npy file of a known number of runs, with the hash of its numbers."""

    def __init__(self, path: Path, runs: int) -> None:
        self.path, self.hash, self._runs = path, hashlib.sha256(), runs

    def append(self, block: Array) -> None:
        with self.path.open("ab") as file:
            if not file.tell():
                header = {"descr": "<f8", "fortran_order": False}
                np.lib.format.write_array_header_1_0(
                    file, header | {"shape": (self._runs, *block.shape[1:])}
                )
            content = as_bytes(block)
            file.write(content)
        self.hash.update(content)


def pack(path: Path, arrays: Iterable[GrowingArray], digest: str) -> None:
    """Move finished arrays into an .npz file, beside the `digest` as a string."""
    with zipfile.ZipFile(path, "w") as archive:
        for array in arrays:
            archive.write(array.path, array.path.name)
            array.path.unlink()
        with archive.open("digest.npy", "w") as file:
            np.save(file, np.array(digest))


def append_csv(path: Path, name: str, first_run: int, block: Array) -> None:
    """Add a row for each run and cycle. Replicates count from 0, and cycles from 1."""
    runs, width = first_run + np.arange(len(block)), block.shape[-1]
    labels = {"replicate": runs}
    if block.ndim == 3:
        cycles = 1 + np.arange(block.shape[1])
        labels = {"replicate": np.repeat(runs, len(cycles)), "cycle": np.tile(cycles, len(runs))}
    names = [*labels, *(f"{_PREFIXES[name]}_{place}" for place in range(width))]
    with path.open("a", encoding="utf-8") as file:
        table = np.column_stack([*labels.values(), block.reshape(-1, width)])
        header = "" if first_run else ",".join(names)
        np.savetxt(file, table, "%.17g", ",", header=header, comments="")


def write_mat(path: Path, arrays: Mapping[str, Array]) -> None:
    scipy.io.savemat(path, dict(arrays))
