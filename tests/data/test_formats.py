"""One table in every format, and the limits and refusals that all of them share."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from filterbench import InputError
from filterbench.data.tables import arrays, cells, sheets

TIMES = np.array([1.0, 2.0, 3.0, 4.0])
VALUES = np.array([[1.125, 1200], [np.nan, -0.25], [np.nan, np.nan], [0.1 + 0.2, 7]])
FRAME = pd.DataFrame(VALUES, pd.Index(TIMES, name="t"), ["a", "b"])
CSV = FRAME.to_csv().encode()


def write_mat_hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, matrix in {"t": TIMES[:, None], "y": VALUES}.items():
            file.create_dataset(name, data=matrix.T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_netcdf(path, form="NETCDF4", units="s"):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("station", 2)
        file.createDimension("time", 4)
        file.createVariable("height", "f8", ["station"])[:] = [10, 20]
        levels = file.createVariable("level", "f8", ["station", "time"], fill_value=-99)
        levels[:] = np.ma.masked_invalid(VALUES.T)
        times = file.createVariable("time", "f8", ["time"])
        times[:], times.units = TIMES, units


WRITERS = {
    "x.csv.gz": lambda path: path.write_bytes(gzip.compress(CSV)),
    "x.csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "x.csv.xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "x.npy": lambda path: np.save(path, np.column_stack([TIMES, VALUES]).astype(">f8")),
    "records.npy": lambda path: np.save(path, FRAME.to_records()),
    "x.npz": lambda path: np.savez_compressed(path, y=VALUES, t=TIMES, dt=1.0),
    "x.mat": lambda path: savemat(path, {"about": "text", "t": TIMES, "y": VALUES.T}),
    "hdf5.mat": write_mat_hdf5,
    "x.jsonl": lambda path: path.write_text(
        '{"t":1,"y":{"a":1.125,"b":1200}}\n{"y":{"a":null,"b":-0.25},"t":2}\n\n{"t":3}\n'
        '{"t":4,"y":{"a":0.30000000000000004,"b":7}}'
    ),
    "x.json": lambda path: FRAME.reset_index().to_json(path, orient="records"),
    "x.parquet": FRAME.to_parquet,
    "x.nc": write_netcdf,
    "classic.nc": lambda path: write_netcdf(path, "NETCDF3_CLASSIC"),
    "x.xlsx": FRAME.to_excel,
}


@pytest.fixture
def saved(tmp_path):
    def save(name):
        WRITERS[name](tmp_path / name)
        return tmp_path / name

    return save


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_table(read, remarks, saved, name):
    table = read(saved(name))
    np.testing.assert_allclose(table.values, VALUES, rtol=1e-15)
    assert (table.times.labels.tolist(), remarks.warnings) == ([1, 2, 3, 4], [])


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_refused(read, saved, name):
    path = saved(name)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match=name):
        read(path)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_has_the_limit_on_rows(read, saved, monkeypatch, name):
    monkeypatch.setattr(cells, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="over 3 rows"):
        read(saved(name))


def test_the_unpacked_size_is_limited(read, tmp_path, monkeypatch):
    for module in (sheets, arrays):
        monkeypatch.setattr(module, "MAX_BYTES", 2000)
    (tmp_path / "x.gz").write_bytes(gzip.compress(b"1\n" * 2000))
    np.savez_compressed(tmp_path / "x.npz", y=np.zeros(2000))
    for name in ("x.gz", "x.npz"):
        with pytest.raises(InputError, match="unpacks to over"):
            read(tmp_path / name, 1)


def test_nothing_is_unpickled(read, tmp_path):
    objects = np.array([1.0, None])
    np.save(tmp_path / "x.npy", objects)
    np.savez(tmp_path / "x.npz", y=objects)
    FRAME.to_pickle(tmp_path / "x.pkl")
    for name in ("x.npy", "x.npz", "x.pkl"):
        with pytest.raises(InputError, match="could run code"):
            read(tmp_path / name, 1)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("x.parquet", "pyarrow.parquet", "parquet"),
        ("x.nc", "netCDF4", "netcdf"),
        ("hdf5.mat", "h5py", "mat"),
    ],
)
def test_a_missing_library_names_its_extra(read, saved, monkeypatch, name, module, extra):
    path = saved(name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"filterbench\[{extra}\]"):
        read(path)


def test_arrays_are_chosen_by_name(read, tmp_path):
    np.savez(path := tmp_path / "x.npz", when=TIMES, y=VALUES, truth=2 * VALUES, H=np.eye(2))
    with pytest.raises(InputError, match=r"make no table.*data\.sheet"):
        read(path)
    for keys in ({"sheet": "y"}, {"values": ["y_1", "y_2"]}):
        table = read(path, time="when", **keys)
        np.testing.assert_array_equal(table.values, VALUES)
        assert table.times.labels.tolist() == [1, 2, 3, 4]


def test_netcdf_times_are_dates_in_utc(read, tmp_path):
    write_netcdf(path := tmp_path / "x.nc", units="hours since 2024-03-31 00:00")
    times = read(path, timezone="Europe/Oslo").times
    assert times.labels.tolist() == list(pd.date_range("2024-03-31 01:00", periods=4, freq="h"))


def workbook(path, rows, edit=lambda markup: markup):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.active["XFD1"].font = openpyxl.styles.Font(bold=True)
    book.save(content)
    with zipfile.ZipFile(content) as plain, zipfile.ZipFile(path, "w") as edited:
        for name in plain.namelist():
            edited.writestr(name, edit(plain.read(name).replace(b"<v></v>", b"<v />")))
    return path


FORMULAS = [["t", "raw", "y"], [1, 12, "=B2/10"], [2, 19, "=B3/10"]]


@pytest.mark.parametrize("stored", [b"<v />", b"<v>0</v>"])
def test_a_formula_that_was_never_computed_is_no_value(read, tmp_path, stored):
    path = workbook(tmp_path / "x.xlsx", FORMULAS, lambda text: text.replace(b"<v />", stored))
    with pytest.raises(InputError, match="row 2: the formula in 'y' has never been computed"):
        read(path, 1, values="y")
    assert read(path, 1, values="raw").values.tolist() == [[12], [19]]


def test_a_computed_zero_is_a_value(read, tmp_path):
    def computed(markup):
        return markup.replace(b"<v />", b"<v>0</v>").replace(b'fullCalcOnLoad="1"', b"")

    path = workbook(tmp_path / "x.xlsx", FORMULAS, computed)
    assert read(path, 1, values="y").values.tolist() == [[0], [0]]


def test_a_workbook_keeps_its_empty_rows_and_not_its_empty_columns(read, tmp_path):
    table = read(workbook(tmp_path / "x.xlsx", [["y"], [1.5], [], [], [2.5]]), 1)
    np.testing.assert_array_equal(table.values[:, 0], [1.5, np.nan, np.nan, 2.5])
    assert {len(row) for _, row in table.sheet.rows} == {1}


def test_text_in_a_workbook_is_as_ambiguous_as_in_a_text_file(read, tmp_path):
    path = workbook(tmp_path / "x.xlsx", [["t", "y"], [1, "1,125"], [2, 2.125]])
    with pytest.raises(InputError, match="--decimal"):
        read(path, 1)
    assert read(path, 1, decimal=",").values.tolist() == [[1.125], [2.125]]
