"""Observations in any of the formats as a `Sheet`. A file's content tells its format."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from filterbench.data.tables import arrays
from filterbench.data.tables.cells import (
    MAX_BYTES,
    Sheet,
    require_size,
    require_unpacked_size,
    sheet_of_frame,
    skip_test,
)
from filterbench.data.tables.delimited import read_delimited
from filterbench.data.tables.json_lines import is_json, read_json
from filterbench.data.tables.workbooks import read_workbook
from filterbench.errors import InputError
from filterbench.files.text import decode, read_bytes
from filterbench.spec.schema.data import Data

_Value = TypeVar("_Value")


class _Format(NamedTuple):
    name: str
    read: Callable[[bytes, Path, Data], Sheet]
    takes_sheet: bool = True


_WORKBOOK = _Format(".xlsx", lambda content, path, data: read_workbook(content, path, data.sheet))
_NPZ = _Format(".npz", arrays.read_npz)
_BY_SIGNATURE: dict[tuple[bytes, ...], _Format] = {
    (b"\x93NUMPY",): _Format(".npy", arrays.read_npy, takes_sheet=False),
    (b"MATLAB 5.0 MAT",): _Format(".mat", arrays.read_mat),
    (b"MATLAB 7.3 MAT",): _Format(".mat", arrays.read_mat_hdf5),
    (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"): _Format("NetCDF", arrays.read_netcdf),
    (b"PAR1\x15",): _Format("Parquet", arrays.read_parquet, takes_sheet=False),
}
_COMPRESSIONS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
}
_UNREADABLE: dict[tuple[bytes, ...], str] = {
    (b"\xd0\xcf\x11\xe0",): "is an .xls workbook, or has a password; save it as .xlsx or CSV",
    (b"\x80\x04\x95", b"\x80\x05\x95"): "is a pickle, which could run code; save it as CSV",
}


def read_sheet(given: Any, data: Data, decimal: str | None, encoding: str | None) -> Sheet:
    """The rows of a table, without those that `data.skip_rows` names.

    Args:
        given: A file's path, a DataFrame, a Series, or an array (rows, columns).
        data: The keys that say how the table is laid out.
        decimal: The decimal mark, if it was stated.
        encoding: The code page of a text file, if it was stated.
    """
    if isinstance(given, str | Path):
        found, first_number = _read_file(Path(given), decimal, encoding, data), 1
    else:
        found, first_number = _read_object(given), 0
        unused: dict[str, Any] = {"data.sheet": data.sheet, "--encoding": encoding}
        _warn_of_no_effect(found, "it is no file", unused)
    if not found.delimiter:
        _warn_of_no_effect(found, "it is not delimited text", {"data.delimiter": data.delimiter})
    if found.header is not None:
        unused = {"data.header_row": data.header_row}
        _warn_of_no_effect(found, "this format has its names apart from its rows", unused)
    if data.skip_rows:
        _skip(found, skip_test(data, first_number))
    return found


def _warn_of_no_effect(sheet: Sheet, reason: str, options: dict[str, Any]) -> None:
    given = [name for name, value in options.items() if value is not None]
    sheet.warnings += [f"{name} has no effect, since {reason}." for name in given]


def _skip(sheet: Sheet, is_skipped: Callable[[int], bool]) -> None:
    if skipped := [row for row in sheet.rows if is_skipped(row[0])]:
        sheet.notes.append(f"{sheet.span(skipped)}: not read, as data.skip_rows says.")
        sheet.rows = [row for row in sheet.rows if not is_skipped(row[0])]
    else:
        sheet.warnings.append(f"data.skip_rows has no effect, since it has no such {sheet.unit}.")


def _read_object(given: Any) -> Sheet:
    source = "the DataFrame" if isinstance(given, pd.DataFrame | pd.Series) else "the array"
    try:
        frame = pd.DataFrame(given)
    except (ValueError, TypeError) as error:
        remedy = "give a file, a DataFrame, or an array with a row for each cycle"
        raise InputError(f"observations: {error}; {remedy}") from None
    return sheet_of_frame(frame, source, 0)


def _read_file(path: Path, decimal: str | None, encoding: str | None, data: Data) -> Sheet:
    content = _decompress(read_bytes(path, MAX_BYTES), path)
    form = _format_of(content, path)
    if data.sheet is not None and not (form and form.takes_sheet):
        raise InputError(f"{path}: is no workbook and holds one table, so leave out data.sheet")
    if form is None:
        return _read_text(content, path, decimal, encoding, data)
    try:
        sheet = form.read(content, path, data)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = str(error) or type(error).__name__
        raise InputError(
            f"{path}: cannot be read as {form.name} ({cause}); save it again, or as CSV"
        ) from None
    _warn_of_no_effect(sheet, "it is not text", {"--encoding": encoding})
    return sheet


def _by_first_bytes(table: Mapping[tuple[bytes, ...], _Value], content: bytes) -> _Value | None:
    return next((value for starts, value in table.items() if content.startswith(starts)), None)


def _decompress(content: bytes, path: Path) -> bytes:
    opener = _by_first_bytes(_COMPRESSIONS, content)
    if opener is None:
        return content
    try:
        with opener(io.BytesIO(content)) as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: cannot be unpacked ({error}); copy it again") from None
    require_unpacked_size(path, len(content), MAX_BYTES)
    return content


def _format_of(content: bytes, path: Path) -> _Format | None:
    """Tell the format from the first bytes. Return None for text."""
    if problem := _by_first_bytes(_UNREADABLE, content):
        raise InputError(f"{path}: {problem}")
    if not content.startswith(b"PK\x03\x04"):
        return _by_first_bytes(_BY_SIGNATURE, content)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        raise InputError(f"{path}: is cut short or damaged; copy it again") from None
    if "[Content_Types].xml" in names:
        return _WORKBOOK
    if all(name.endswith(".npy") for name in names):
        return _NPZ
    raise InputError(f"{path}: is an archive, but no .xlsx or .npz; unpack it, or save it as CSV")


def _read_text(
    content: bytes, path: Path, decimal: str | None, encoding: str | None, data: Data
) -> Sheet:
    text = decode(content, path, encoding, "check --encoding", keep_bytes=not encoding)
    require_size(path, text.count("\n") - 1)  # less a header
    if text.count("\0") > len(text) / 20 or "\0" in text[:20]:
        raise InputError(f"{path}: is not text, and of no known format; save it as CSV or .xlsx")
    if text.startswith("# Created by Octave") and text.count("\n# name: ") > 1:
        raise InputError(f"{path}: has several variables in Octave's text format; save with -v7")
    if not is_json(text, path):
        return read_delimited(text, path, decimal, data)
    try:
        return read_json(text, path, data)
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as JSON ({error}); save it as CSV") from None
