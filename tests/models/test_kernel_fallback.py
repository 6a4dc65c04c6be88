"""A Numba whose internals have changed costs speed and one warning, and changes no result."""

import runpy
import warnings

import numba
import numpy as np
import pytest

from filterbench.models.numerics import compiling

KERNELS = """
from filterbench.models.numerics.compiling import compact_kernel, helper, kernel
from filterbench.models.numerics.vectors import add_scaled, load, store, zeros

@helper
def triple(rows):
    store(rows, 0, 0, add_scaled(zeros(), 3.0, load(rows, 0, 0)))

@compact_kernel
def inner(rows):
    triple(rows)

@kernel
def outer(rows):
    inner(rows)

@compact_kernel
def add_one_and_fail(rows):
    rows[0, 0] += 1
    raise ValueError("from the run")

@compact_kernel
def mistaken(rows):
    return rows.no_such_attribute
"""


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    if compiling.import_fast_module("vectors_llvm") is None:
        pytest.skip("the fast kernels are off")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernels.py").write_text(KERNELS)
    compiling._warn_of_plain_kernels.cache_clear()
    return runpy.run_path(str(tmp_path / "kernels.py"), run_name="__main__")


def changed_internal(*_):
    raise AttributeError("this Numba has no such thing")


@pytest.mark.parametrize("internal", ["compact_llvm._Lower.pre_lower", "vectors_llvm._address"])
def test_a_kernel_that_fails_to_compile_takes_its_plain_form(internal, kernels, monkeypatch):
    monkeypatch.setattr(f"filterbench.models.numerics.{internal}", changed_internal)
    rows = np.arange(8.0)[None]
    with warnings.catch_warnings(record=True, action="always") as caught:
        for name in ["outer", "inner", "outer"]:
            kernels[name](rows)
    [warning] = caught
    assert "slower ones with the same results" in str(warning.message)
    np.testing.assert_array_equal(rows[0], 27 * np.arange(8))


def test_a_kernels_own_errors_are_raised_and_not_blamed_on_numba(kernels):
    rows = np.zeros((1, 8))
    with warnings.catch_warnings(action="error"):
        with pytest.raises(ValueError, match="from the run"):
            kernels["add_one_and_fail"](rows)
        with pytest.raises(numba.TypingError, match="no_such_attribute"):
            kernels["mistaken"](rows)
    assert rows[0, 0] == 1  # it did not run a second time
