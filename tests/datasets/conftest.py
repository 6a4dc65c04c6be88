import json

import numpy as np
import pytest

import filterbench

CLAIM = """
[entries.enkf]
filter = "enkf"

[claims.good]
says = "It is about as good as the Kalman filter."
entry = "enkf"
versus = "kf"
max = 1.2
"""


@pytest.fixture
def exported(small_experiment, tmp_path):
    """The folder of a set of the small experiment, with 8 replicates of 200 cycles."""
    filterbench.export(small_experiment(CLAIM), tmp_path / "set", cycles=200)
    return tmp_path / "set"


@pytest.fixture
def kalman(plain_kalman):
    """The means and deviations of a plain Kalman filter that reads only a set's own files."""

    def run(folder):
        told = json.loads((folder / "dataset.json").read_text())["first_cycle"]
        parts = [np.array(told[name]) for name in ("F", "drift", "Q", "H", "R")]
        with np.load(folder / "test.npz") as test:
            runs = zip(test["observations"], test["initial_mean"], strict=True)
            found = [
                plain_kalman(y, x, told["initial_covariance"], lambda _: parts)[0] for y, x in runs
            ]
        return dict(zip(("mean", "std"), np.split(np.array(found), 2, axis=-1), strict=True))

    return run
