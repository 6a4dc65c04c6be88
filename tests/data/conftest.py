import pytest

from filterbench.data.tables.observations import read_observations
from filterbench.data.tables.remarks import Remarks
from filterbench.data.tables.sheets import read_sheet
from filterbench.spec.schema.data import Data


@pytest.fixture
def remarks():
    return Remarks()


@pytest.fixture
def read(tmp_path, remarks):
    """Reads a text, a path or a table from Python, with keys of `[data]`."""

    def run(given, quantities=2, saved_as="utf-8", decimal=None, encoding=None, **keys):
        if isinstance(given, str):
            (tmp_path / "data.csv").write_bytes(given.encode(saved_as))
            given = tmp_path / "data.csv"
        data = Data(**keys)
        sheet = read_sheet(given, data, decimal, encoding)
        return read_observations(sheet, data, quantities, decimal, remarks)

    return run
