"""A process imports only what it needs. Each test reads `sys.modules` in a new interpreter."""

import gc
import json
import subprocess
import sys

import pytest

from filterbench.execution.startup import preload

COMMAND = """
import contextlib
from filterbench.cli import app

with contextlib.suppress(SystemExit):
    app({arguments!r})
"""
OTHER_COMMANDS = {f"filterbench.{name}" for name in ("conformance", "data", "league", "tuning")}
SLOW_SCIPY = {f"scipy.{name}" for name in ("linalg", "optimize", "sparse", "spatial", "stats")}
KERNEL = """
from filterbench.models.numerics.compiling import kernel

@kernel
def tripled(x):
    return 3 * x
"""


def modules_after(code, folder=None):
    script = f"{code}\nimport json, sys\nprint(json.dumps(list(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return set(json.loads(done.stdout.splitlines()[-1]))


@pytest.fixture(scope="module")
def unavoidable():
    """Older releases of SciPy and Typer load more of their own accord."""
    return modules_after("import scipy.special, typer")


def test_a_run_loads_nothing_that_it_does_not_use(tmp_path, unavoidable):
    arguments = ["run", "standard-lorenz96", "--only", "etkf-24", "--replicates", "1"]
    code = COMMAND.format(arguments=[*arguments, "--cycles", "500", "--jobs", "1"])
    loaded = modules_after(code, tmp_path)
    if "numba.np.linalg" in loaded:  # a kernel had to be compiled
        loaded = modules_after(code, tmp_path)
    assert (tmp_path / "results/report.html").exists()
    unused = {"matplotlib.pyplot", "openpyxl", "distributed", "pytest", "rich"}
    assert not (loaded - unavoidable) & (OTHER_COMMANDS | SLOW_SCIPY | unused)


def test_a_worker_loads_nothing_for_reports_and_limits_the_threads_of_scipy():
    # SciPy has a BLAS of its own, which a filter may first use in the middle of a task.
    loaded = modules_after("""
from threadpoolctl import threadpool_info
from filterbench.execution.tasks import thread_pools

known = len(thread_pools())
import scipy.linalg
assert len(threadpool_info()) == known
""")
    assert not loaded & (OTHER_COMMANDS | {"pandas", "matplotlib", "jinja2", "typer"})


def test_a_stored_kernel_loads_without_the_compiler(tmp_path, monkeypatch):
    for name in ("NUMBA_DISABLE_JIT", "FILTERBENCH_PLAIN_KERNELS"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "tiny.py").write_text(KERNEL)
    runs = [modules_after("import tiny; assert tiny.tripled(0.5) == 1.5", tmp_path) for _ in "12"]
    assert ["numba.np.linalg" in loaded for loaded in runs] == [True, False]


def test_the_collector_works_again_after_a_failed_preload():
    with pytest.raises(ModuleNotFoundError):
        preload("filterbench.absent")
    gc.unfreeze()
    assert gc.isenabled()
