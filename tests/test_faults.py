"""The planted faults of the power test must keep fitting the source."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FAULTS = runpy.run_path(str(ROOT / "benchmarks/faults.py"))["FAULTS"]


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_a_fault_has_one_place_and_leaves_valid_python(fault):
    path = ROOT / fault.file if (ROOT / fault.file).exists() else ROOT / "suite" / fault.file
    source = path.read_text("utf-8")
    assert source.count(fault.right) == 1
    compile(source.replace(fault.right, fault.wrong), str(path), "exec")
