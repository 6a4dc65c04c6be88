"""The package among other software, and on machines unlike ours."""

import os
import re
import site
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = """
[project]
name = "mine"
version = "1"
[tool.setuptools]
py-modules = ["kernels", "helper"]
"""
KERNELS = """
import numba
from helper import gain

@numba.njit(cache=True)
def nudged(mean, observation):
    return mean + gain() * (observation - mean)
"""
FILTER = """
from kernels import nudged

class MyFilter:
    def __init__(self, problem, rng):
        self.problem, self.mean = problem, problem.initial_mean
    def predict(self):
        self.mean = self.problem.step(self.mean)
    def update(self, observation):
        self.mean = nudged(self.mean, observation)
"""
HELPER = "import numba\n@numba.njit(cache=True)\ndef gain():\n    return {}\n"


def python(script, **environment):
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout


@pytest.mark.skipif(os.name != "posix", reason="the recipe is for bash")
def test_the_ci_recipe_sees_a_change_in_a_kernel_that_another_calls(tmp_path):
    workflow = (ROOT / "docs/regression-gate.md").read_text("utf-8")
    recipe = textwrap.dedent(re.search(r"run: \|\n(.*?)```", workflow, re.S)[1])
    recipe = recipe.replace("-m venv", "-m venv --without-pip")  # ours would hide theirs
    settings = dict(re.findall(r"(?m)^ +(FILTER|RUN): (.*)", workflow))
    repository, summary = tmp_path / "repository", tmp_path / "summary.md"
    # The recipe's own environments see ours, so that it needs no network.
    (tmp_path / "sitecustomize.py").write_text(
        f"import site\nsite.addsitedir({site.getsitepackages()[0]!r})"
    )
    environment = os.environ | settings | {"PIP_NO_INDEX": "1"}
    environment["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *site.getsitepackages()])
    environment |= {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment |= {"PIP_NO_BUILD_ISOLATION": "0", "RUNNER_TEMP": str(tmp_path)}
    environment |= {"GITHUB_STEP_SUMMARY": str(summary)}
    environment["RUN"] += " --replicates 8 --cycles 100 --jobs 1"

    def shell(script):
        command = ["bash", "-e", "-c", script]
        return subprocess.run(command, cwd=repository, env=environment, capture_output=True)

    def commit(files):
        for name, text in files.items():
            (repository / name).write_text(text)
        done = shell("git init; git add .; git -c user.name=a -c user.email=a@a commit -m a")
        assert done.returncode == 0, done.stderr

    repository.mkdir()
    commit({"pyproject.toml": PROJECT})
    commit({"my_filter.py": FILTER, "kernels.py": KERNELS, "helper.py": HELPER.format(0.8)})
    assert shell(recipe).returncode == 0
    assert "nothing is compared" in summary.read_text("utf-8")
    commit({"helper.py": HELPER.format(0.1)})
    done = shell(recipe)
    assert done.returncode == 1, done.stderr.decode()
    assert "1 accuracy regression" in summary.read_text("utf-8"), done.stderr.decode()


def test_without_the_compiler_the_scores_are_the_same():
    script = """
        import filterbench
        entries = ["etkf-24", "letkf-7", "enkf-28", "br10-24", "seik-24"]
        short = {"replicates": 1, "cycles": 2, "overrides": {"initial.spin_up": 1}}
        print(*filterbench.run("standard-lorenz96", only=entries, **short).scores["rmse"])
    """
    compiled, plain = (list(map(float, python(script, NUMBA_DISABLE_JIT=v).split())) for v in "01")
    assert len(plain) == 5
    assert plain == pytest.approx(compiled, rel=1e-9)


def test_a_cached_kernel_follows_a_change_in_its_helper_and_in_the_kind_of_kernels(tmp_path):
    ours = "from filterbench.models.numerics.compiling import *\n"
    caller = "from part import gain\n@compact_kernel\ndef scaled(x):\n    return gain() * x\n"
    (tmp_path / "whole.py").write_text(ours + caller)
    script = """
        from whole import scaled
        print(scaled(10), sum(scaled.dispatcher.stats.cache_hits.values()))
    """

    def printed(gain, **environment):
        (tmp_path / "part.py").write_text(f"{ours}@helper\ndef gain():\n    return {gain}\n")
        return python(script, PYTHONPATH=str(tmp_path), **environment).split()

    assert [printed(2), printed(2), printed(30)] == [[b"20", b"0"], [b"20", b"1"], [b"300", b"0"]]
    assert printed(30, FILTERBENCH_PLAIN_KERNELS="1") == [b"300", b"0"]


def test_a_kernel_with_nowhere_to_be_cached_is_compiled_all_the_same():
    script = """
        from filterbench.models.numerics.compiling import kernel
        print(kernel(lambda x: 2 * x)(21))  # it has no file, so Numba finds no folder for it
    """
    assert python(script).strip() == b"42"


def test_reports_print_in_a_code_page_and_are_redirected_as_utf_8(command_line):
    script = """
        from filterbench import Finding, Findings
        print(Findings([Finding("a", "failed", "FPFᵀ − Q ≤ 10⁻⁶σ")]))
    """
    assert b"FPFT - Q <= 10-6sigma" in python(script, PYTHONIOENCODING="cp1252")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = command_line("report", "σ", env=environment, encoding="utf-8")
    assert "σ: is not a folder" in done.stderr
