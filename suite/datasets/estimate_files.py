"""Reading submitted estimates from .npz, .mat or a table. Nothing is ever unpickled."""

import logging
import math
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from filterbench.data.tables.layout import find_layout
from filterbench.data.tables.observations import read_observations
from filterbench.data.tables.remarks import Remarks
from filterbench.data.tables.sheets import read_sheet
from filterbench.errors import InputError
from filterbench.execution.sizing import available_memory
from filterbench.models.numerics.arrays import Array
from filterbench.spec.schema.data import Data
from filterbench.wording import one_line

_COLUMN = re.compile(r"replicate|cycle|(mean|std)_\d+")
_log = logging.getLogger("filterbench")


def read_estimate_file(path: Path) -> dict[str, Any]:
    """The file's arrays by name. Its kind is told by its content."""
    try:
        with path.open("rb") as file:
            start = file.read(20)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if start.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError(f"{path}: save it in MATLAB's format 7, as by save('-v7', ...)")
    try:
        if start.startswith(b"MATLAB"):
            _require_memory(path, (shape for _, shape, _ in scipy.io.whosmat(path)))
            return {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}
        if start.startswith(b"\x93NUMPY"):
            return {"mean": np.load(path, mmap_mode="r", allow_pickle=False)}
        if start.startswith((b"PK", b"\x80")) and not _is_workbook(path):
            return _read_archive(path)
    except InputError:
        raise
    except Exception as error:  # each reader has exceptions of its own for a damaged file
        raise InputError(
            f"{path}: holds something other than plain arrays, or is damaged ({error}). Nothing is "
            "unpickled; save it by numpy.savez(FILE, mean=...)"
        ) from None
    return _read_table(path)


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _read_archive(path: Path) -> dict[str, Array]:
    with zipfile.ZipFile(path) as archive:
        if others := [name for name in archive.namelist() if not name.endswith(".npy")]:
            raise ValueError(f"it has {others[0]!r:.60}")
        _require_memory(path, [(each.file_size // 4,) for each in archive.infolist()])
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _require_memory(path: Path, shapes: Iterable[tuple[int, ...]]) -> None:
    if (needed := 8 * sum(map(math.prod, shapes))) > available_memory():
        raise InputError(
            f"{path}: needs about {needed / 1e9:,.1f} GB of memory, which is not available; give "
            "`std` in place of members or covariances"
        )


def _read_table(path: Path) -> dict[str, Array]:
    """It has the columns replicate, cycle, mean_0, mean_1, …, and optionally std_0, …"""
    sheet, remarks = read_sheet(path, Data(), None, None), Remarks()
    given = find_layout(sheet, Data(), Remarks()).header
    header = [re.sub(r"[\s.-]+", "_", name.strip().lower()) for name in given]
    if absent := [name for name in ("replicate", "cycle", "mean_0") if name not in header]:
        raise InputError(
            f"{path}: lacks the column {absent[0]}; a table has replicate, cycle, mean_0, mean_1 "
            "and so on, and optionally std_0 and so on"
        )
    names = [name for name in header if _COLUMN.fullmatch(name)]
    if unused := [name for name in header if name and name not in names]:
        remarks.warn(f"{path}: these columns are not used: {one_line(', '.join(unused), 200)}")
    if len(set(names)) < len(names):
        raise InputError(f"{path}: two columns have the same name; keep one")
    data = Data(time=[], values=[f"column {header.index(name) + 1}" for name in names])
    values = read_observations(sheet, data, len(names), None, remarks).values
    for text in remarks.warnings:
        _log.warning("warning: %s", text)
    values = values[~np.isnan(values).all(axis=1)]
    columns = dict(zip(names, values.T, strict=True))
    order, shape = _row_order(path, columns["replicate"], columns["cycle"])
    found = {}
    for kind in ("mean", "std"):
        wanted = [f"{kind}_{i}" for i in range(sum(name.startswith(kind) for name in names))]
        if absent := [name for name in wanted if name not in columns]:
            raise InputError(f"{path}: lacks the column {absent[0]}; number them from 0")
        if wanted:
            found[kind] = np.column_stack([columns[n] for n in wanted])[order].reshape(*shape, -1)
    return found


def _row_order(path: Path, replicates: Array, cycles: Array) -> tuple[Array, tuple[int, int]]:
    order = np.lexsort((cycles, replicates))
    shape = len(np.unique(replicates)), len(np.unique(cycles))
    is_whole = math.prod(shape) == len(order) and np.array_equal(
        [replicates[order], cycles[order] - 1], np.indices(shape).reshape(2, -1)
    )
    if not is_whole:
        raise InputError(
            f"{path}: must have one row for each replicate, from 0, and each cycle, from 1. "
            f"Its {len(order):,} rows have the replicates {replicates.min():g} to "
            f"{replicates.max():g}, and the cycles {cycles.min():g} to {cycles.max():g}"
        )
    return order, shape
