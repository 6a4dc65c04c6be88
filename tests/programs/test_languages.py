"""The examples under their real compilers and interpreters: `tox -e languages`."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import filterbench
from filterbench import Guest

pytestmark = pytest.mark.languages
EXAMPLES = Path(__file__).parents[2] / "examples/languages"
INSTALL = (
    "install what the examples need, on Debian or Ubuntu with\n"
    "    sudo apt-get install g++ libeigen3-dev nlohmann-json3-dev octave nodejs perl"
)
COMMANDS = {"ekf.cpp": "./ekf", "perturbed_enkf.m": "octave -q enkf.m", "pf.js": "node pf.js"}


def require(tool):
    if not shutil.which(tool):
        pytest.fail(f"{tool} is missing; {INSTALL}", pytrace=False)


def build(folder, optimisation):
    require("g++")
    command = ["g++", "-std=c++17", optimisation, "-Wall", "ekf.cpp", "-o", "ekf"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        pytest.fail(f"{done.stderr[:2000]}\nIf a header is missing, {INSTALL}", pytrace=False)


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    folder = shutil.copytree(EXAMPLES, tmp_path_factory.mktemp("built"), dirs_exist_ok=True)
    build(folder, "-O2")
    return f"cmd:{folder / 'ekf'}"


@pytest.fixture
def example(tmp_path):
    """The command of an example, in which one text may be replaced by another."""

    def prepare(file, right="", wrong=""):
        shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
        text = (tmp_path / file).read_text()
        assert right in text
        (tmp_path / file).write_text(text.replace(right, wrong))
        if file == "ekf.cpp":
            build(tmp_path, "-O0")
        else:
            require(COMMANDS[file].split()[0])
        return f"cmd:{COMMANDS[file]}"

    return prepare


def test_cpp_gets_the_findings_of_the_same_filter_in_python(built, in_python):
    there, here = (filterbench.check(each) for each in (built, in_python("EKF")))
    assert there.ok
    # Only the program declares a trait, and so only it has the check of its traits.
    assert [each for each in there.all if each.check != "traits"] == [
        each for each in here.all if each.check != "traits"
    ]


def test_cpp_gets_the_scores_of_the_same_filter_in_python(built, in_python):
    filters = [Guest(each, {"inflation": 1.1}) for each in (built, in_python("EKF"))]
    short = {"only": ["enkf-40"], "replicates": 2, "cycles": 100, "overrides": {"run.burn_in": 0}}
    scores = filterbench.run("standard-lorenz96", filters=filters, **short).scores
    there, here = np.split(scores[["rmse", "spread", "crps"]].tail(4).to_numpy(), 2)
    assert np.isfinite(there).all()
    np.testing.assert_allclose(there, here, rtol=1e-9)


@pytest.mark.parametrize("file", ["perturbed_enkf.m", "pf.js"])
def test_a_random_example_passes_the_checks(
    file, example, require_valid, small_experiment, tmp_path, monkeypatch
):
    command = example(file)
    found = filterbench.check(command)
    assert found.ok, str(found)
    assert [each.check for each in found.warnings if each.check != "exact-observations"] == [
        "angles"
    ]
    monkeypatch.setenv("FILTERBENCH_TRANSCRIPT", str(tmp_path / "lines"))
    filterbench.run(small_experiment(), filters=command, replicates=1, cycles=12)
    lines = (tmp_path / "lines").read_text().splitlines()
    require_valid(line.partition(" ")[2] for line in lines if line.count(" ") > 1)


@pytest.mark.parametrize(
    ("file", "right", "wrong", "named"),
    [
        ("ekf.cpp", "F * P * F.transpose()", "F.transpose() * P * F", "F is transposed"),
        ("ekf.cpp", " + K * R * K.transpose()", "", "KRKᵀ"),
        ("perturbed_enkf.m", " + randn(N, numel(y)) * chol(R)", "", "perturb"),
        ("perturbed_enkf.m", "chol(R)", "chol(R)'", "transposed"),
        ("pf.js", "+ likelihoods[i]", "+ 2 * likelihoods[i]", "½"),
        ("pf.js", "Math.log(weight) + ", "", "weights"),
    ],
)
def test_a_planted_bug_is_named(file, right, wrong, named, example):
    found = filterbench.check(example(file, right, wrong))
    assert named in " ".join(each.message.splitlines()[0] for each in found.failed), str(found)


def test_the_client_that_was_written_from_the_manual_alone_passes():
    require("perl")
    found = filterbench.check(f"cmd:perl {Path(__file__).with_name('kalman.pl')}")
    assert found.ok, str(found)
