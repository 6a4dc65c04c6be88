"""The power benchmark, from end to end on one fault. `tox -e trust` plants them all."""

import os
import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[1] / "benchmarks/power.py"


def test_a_planted_fault_fails_checks_that_the_unchanged_package_passes():
    # The copy of the package has no compiled kernels, and small checks are quicker without them.
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, SCRIPT, "UKF: sigma points"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "control" not in done.stderr
    assert "1 of 1 caught; 0 by the claims alone" in done.stdout
