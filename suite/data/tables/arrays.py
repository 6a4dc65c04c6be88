"""Files of stored numbers: NumPy, MATLAB, NetCDF and Parquet. Nothing in them is unpickled."""

import importlib
import io
import math
import re
import zipfile
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.data.tables.cells import (
    MAX_BYTES,
    Sheet,
    require_size,
    require_unpacked_size,
    sheet_of_frame,
)
from filterbench.errors import InputError, suggest
from filterbench.files.text import folded
from filterbench.spec.schema.data import Data

Arrays = dict[str, Any]
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+|logical")


def read_npy(content: bytes, path: Path, data: Data) -> Sheet:
    array = _numpy_array(io.BytesIO(content), str(path))
    return _sheet_of_arrays({"": array}, [], path, data)


def read_npz(content: bytes, path: Path, data: Data) -> Sheet:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_unpacked_size(path, sum(part.file_size for part in archive.infolist()), MAX_BYTES)
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        arrays = {
            name: _numpy_array(archive.open(f"{name}.npy"), f"{path}, array {name}")
            for name in _names_to_load(names, path, data)
        }
    return _sheet_of_arrays(arrays, names, path, data)


def _numpy_array(file: Any, source: str) -> Any:
    npy = np.lib.format
    is_version_1 = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    _, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{source}: holds Python objects, and loading those could run code; save numbers, "
            "as with array.astype(float)"
        )
    file.seek(0)
    return np.load(file, allow_pickle=False)


def read_mat(content: bytes, path: Path, data: Data) -> Sheet:
    """Read the numeric variables of a MATLAB file, but no structures, cells or tables."""
    from scipy.io import loadmat, whosmat  # slow to import, and rarely needed

    file: Any = io.BytesIO(content)
    listed = whosmat(file)
    shapes = {name: shape for name, shape, kind in listed if _MATLAB_NUMBERS.fullmatch(kind)}
    wanted = _names_to_load(shapes, path, data)
    require_size(path, 0, sum(math.prod(shapes[name]) for name in wanted))
    loaded = loadmat(file, variable_names=wanted)
    arrays = {name: np.squeeze(loaded[name]) for name in wanted}  # MATLAB has only matrices
    return _sheet_of_arrays(arrays, [name for name, _, _ in listed], path, data)


def read_mat_hdf5(content: bytes, path: Path, data: Data) -> Sheet:
    """MATLAB's format 7.3, which stores each matrix transposed."""
    h5py = _import_extra("h5py", "mat", path)
    with h5py.File(io.BytesIO(content)) as file:
        numeric = [
            name
            for name in file
            if isinstance(file.get(name, getlink=True), h5py.HardLink)
            and _MATLAB_NUMBERS.fullmatch(np.bytes_(file[name].attrs.get("MATLAB_class")).decode())
            and "MATLAB_empty" not in file[name].attrs
            and isinstance(file[name], h5py.Dataset)
        ]
        wanted = _names_to_load(numeric, path, data)
        require_size(path, 0, sum(file[name].size for name in wanted))
        arrays = {name: np.squeeze(file[name][()].T) for name in wanted}
        return _sheet_of_arrays(arrays, list(file), path, data)


def read_netcdf(content: bytes, path: Path, data: Data) -> Sheet:
    """Read the variables that run along the time, scaled, and with fill values as missing."""
    netcdf = _import_extra("netCDF4", "netcdf", path)
    with netcdf.Dataset(path.name, memory=content) as file:
        variables = file.variables
        bounds = {getattr(variable, "bounds", None) for variable in variables.values()}
        names = [name for name in variables if name not in bounds]
        wanted = _names_to_load(names, path, data)
        dimension = _row_dimension(file, wanted)
        if dimension is not None:
            wanted = [name for name in wanted if dimension in variables[name].dimensions]
            if dimension in variables and dimension not in wanted and data.time is None:
                wanted.append(dimension)
        require_size(path, 0, sum(variables[name].size for name in wanted))
        arrays = {
            name: _netcdf_array(netcdf, variables[name], dimension)
            for name in sorted(wanted, key=lambda name: name != dimension)
        }
        return _sheet_of_arrays(arrays, names, path, data)


def _row_dimension(file: Any, wanted: list[str]) -> str | None:
    """Choose the dimension of the rows: that of a time, or an unlimited one, or the only one."""
    used = list(dict.fromkeys(each for name in wanted for each in file[name].dimensions))
    clocks = [each.dimensions for each in file.variables.values() if _is_netcdf_time(each)]
    for candidates in (
        [name for name in used if (name,) in clocks or name.lower() in ("time", "t")],
        [name for name in used if file.dimensions[name].isunlimited()],
        used,
    ):
        if len(candidates) == 1:
            return candidates[0]
    return None


def _is_netcdf_time(variable: Any) -> bool:
    return " since " in str(getattr(variable, "units", "")) and variable.ndim == 1


def _netcdf_array(netcdf: Any, variable: Any, dimension: str | None) -> Any:
    array = np.ma.asarray(variable[...])
    if _is_netcdf_time(variable) and not np.ma.is_masked(array):
        calendar = getattr(variable, "calendar", "standard")
        try:
            dates = netcdf.num2date(array, variable.units, calendar, False, True)
        except ValueError:  # a model's calendar, such as 360_day, has no real dates
            return array
        return pd.to_datetime(list(dates), utc=True)
    if dimension is None:
        return array
    rows_first = np.moveaxis(array, variable.dimensions.index(dimension), 0)
    return rows_first.reshape(len(rows_first), math.prod(rows_first.shape[1:]))


def read_parquet(content: bytes, path: Path, data: Data) -> Sheet:
    parquet = _import_extra("pyarrow.parquet", "parquet", path)
    stored = parquet.read_metadata(io.BytesIO(content))
    groups = [stored.row_group(at) for at in range(stored.num_row_groups)]
    cells = sum(group.column(at).num_values for group in groups for at in range(group.num_columns))
    require_size(path, stored.num_rows, cells)
    require_unpacked_size(path, sum(group.total_byte_size for group in groups), MAX_BYTES)
    # Repeated texts stay as one copy each, so that they take no more memory than the file states.
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=stored.schema.names)
    frame = file.read(use_threads=False).to_pandas(use_threads=False)
    return sheet_of_frame(frame, str(path), 1)


def _import_extra(module: str, extra: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{path}: reading this format needs {module.partition('.')[0]}; install it with "
            f"pip install 'filterbench[{extra}]'"
        ) from None


def _is_named(array: str, data: Data) -> bool:
    """Whether a key of `[data]` names the array, or a column of it such as `y_2`."""
    named = {folded(name) for names in data.named.values() for name in names}
    return folded(array) in named | {re.sub(r"_\d+$", "", name) for name in named}


def _names_to_load(names: Collection[str], path: Path, data: Data) -> list[str]:
    """The arrays to load: all, unless `data.sheet` chooses one to go with those that keys name."""
    if data.sheet is None:
        return list(names)
    if data.sheet not in names:
        raise InputError(
            f"{path}: has no array {data.sheet!r}, which data.sheet names; "
            f"{suggest(data.sheet, names)}"
        )
    return [name for name in names if name == data.sheet or _is_named(name, data)]


def _sheet_of_arrays(arrays: Arrays, names: list[str], path: Path, data: Data) -> Sheet:
    """A vector `y` becomes a column, and a matrix the columns `y_1`, `y_2` and so on.

    `names` are all that the file has, whether they were loaded or not.
    """
    arrays = {name: array for name, array in arrays.items() if array.ndim and array.size}
    if not arrays:
        raise InputError(
            f"{path}: holds no vector or matrix of numbers; save the times and the values as "
            "plain arrays, outside any structure or table"
        )
    arrays = {name: array.squeeze() if array.ndim > 2 else array for name, array in arrays.items()}
    rows = _row_count(arrays, path, data)
    require_size(path, rows, sum(array.size for array in arrays.values()))
    frames, notes = {}, []
    for name, array in arrays.items():
        if array.ndim > 2 or rows not in array.shape:
            continue
        if len(array) != rows:
            array = array.T
            notes.append(f"The array {name} is transposed, so that it has {rows:,} rows too.")
        frames[name] = _frame(name, array)
    if unread := [name for name in names if name not in frames]:
        notes.append(f"Arrays that are not read: {', '.join(unread[:12])}.")
    sheet = sheet_of_frame(pd.concat(frames.values(), axis=1), str(path), 1)
    return replace(sheet, notes=notes, is_ordered=len(frames) == 1)


def _row_count(arrays: Arrays, path: Path, data: Data) -> int:
    """The length that the named arrays share; or all the arrays, if none is named."""
    named = {name: a for name, a in arrays.items() if name == data.sheet or _is_named(name, data)}
    deciding = named or arrays
    vectors = [array for array in deciding.values() if array.ndim == 1]
    rows = len((vectors or list(deciding.values()))[0])
    if all(0 < array.ndim <= 2 and rows in array.shape for array in deciding.values()):
        return rows
    shapes = ", ".join(f"{name} {array.shape}".strip() for name, array in deciding.items())
    remedy = "name the ones to read in data.time and data.values, or one matrix in data.sheet"
    if named or len(arrays) == 1:
        remedy = "give vectors or matrices with one row for each cycle"
    raise InputError(f"{path}: arrays of the shapes {shapes} make no table; {remedy}")


def _frame(name: str, array: Any) -> pd.DataFrame:
    if np.ma.is_masked(array):
        array = np.where(array.mask, None, array.data.astype(object))
    elif isinstance(array, np.ndarray):
        array = np.asarray(array, array.dtype.newbyteorder("="))  # pandas takes no other order
    frame = pd.DataFrame(array)
    if getattr(array.dtype, "names", None):
        return frame
    numbered = [f"{name}_{number}" for number in range(1, frame.shape[1] + 1)]
    return frame.set_axis(
        numbered if name and len(numbered) > 1 else [name] * len(numbered), axis=1
    )
