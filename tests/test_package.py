import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = {"suite": "", "filters": "filters/", "models": "models/", "reports": "reports/"}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(command, cwd=copy, check=True, capture_output=True)
    return zipfile.ZipFile(next((copy / "dist").glob("*.whl")))


def test_the_wheel_holds_every_source_and_experiment_file_and_nothing_else(wheel):
    expected = {
        f"filterbench/{prefix}{path.relative_to(ROOT / folder).as_posix()}"
        for folder, prefix in FOLDERS.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {name for name in wheel.namelist() if ".dist-info" not in name} == expected


def test_the_wheel_runs_outside_the_checkout_beside_a_users_models_py(wheel, tmp_path):
    wheel.extractall(tmp_path / "site")
    for name in ("models.py", "filters.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong one')")
    script = (
        "import filterbench\n"
        "results = filterbench.run('hoang-vehicle', only=['paper/kf'], replicates=8)\n"
        "print(filterbench.__file__, len(results.scores))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert printed.decode().split() == [str(tmp_path / "site/filterbench/__init__.py"), "8"]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "filterbench", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic"}


def test_list_names_every_family_of_experiments(command_here):
    names = [line.split()[0] for line in command_here("list").stdout.splitlines()[2:]]
    for prefix in (
        "pham",
        "trevisan",
        "amezcua",
        "tran-",
        "hoang-vehicle",
        "standard",
        "hoang-ocean",
    ):
        assert any(name.startswith(prefix) for name in names)
