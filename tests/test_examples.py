import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import filterbench
from filterbench import Guest
from filterbench.league import rank
from filterbench.league.places import stored_ratios

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
ADAPTERS = runpy.run_path(str(ROOT / "examples/filterpy_adapters.py"))
COMMANDS = [
    shlex.split(command, comments=True)
    for command in re.findall(r"^filterbench (.*examples/.*)$", README, re.M)
]
PENDULUM = ["run", "examples/pendulum/pendulum.toml"]
RANK = ["rank", "examples/my_filter.py:MyFilter"]


@pytest.fixture
def examples(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")


def test_filterpys_filters_agree_with_ours():
    guests = [ADAPTERS["KF"], ADAPTERS["UKF"], Guest(ADAPTERS["EnKF"], {"members": 30})]
    overrides = {"initial.variance": 4.0, "initial.truth_variance": 4.0}
    options = {"only": ["paper/kf"], "replicates": 6, "cycles": 150, "overrides": overrides}
    scores = filterbench.run("hoang-vehicle", filters=guests, **options).scores
    ours, kf, ukf, enkf = (
        rows[["rmse", "spread"]] for _, rows in scores.groupby("entry", sort=False)
    )
    np.testing.assert_allclose(kf, ours, rtol=1e-9)
    np.testing.assert_allclose(ukf, ours, rtol=1e-9)
    np.testing.assert_allclose(enkf.mean(), ours.mean(), rtol=0.3)


def test_a_python_model_gets_its_tangents_by_finite_differences(examples, command_line, tmp_path):
    done = command_line(*PENDULUM, "--jobs", 1)
    assert done.returncode == 0, done.stdout + done.stderr
    results = filterbench.Results.load(tmp_path / "results")
    assert results.claims["verdict"].tolist() == ["reproduced"]
    assert results.scores.query("entry == 'ekf'")["spread_ratio"].median() == pytest.approx(
        1, abs=0.25
    )


@pytest.mark.parametrize(
    ("example", "page"),
    [("my_filter.py", "README.md"), ("test_my_filter.py", "docs/own-filter.md")],
)
def test_the_manual_shows_the_examples_as_they_are(example, page):
    assert (ROOT / "examples" / example).read_text() in (ROOT / page).read_text("utf-8")


def test_the_readmes_screen_is_what_check_prints(examples, command_line):
    command, *lines = re.search(r"```console\n(.*?)```", README, re.S)[1].splitlines()
    done = command_line(*shlex.split(command.removeprefix("$ filterbench")))
    assert done.returncode == 1
    printed = " ".join(done.stdout.split())
    for line in lines:
        assert line == "..." or " ".join(line.split()) in printed


@pytest.mark.parametrize(
    "arguments", [each for each in COMMANDS if each not in (PENDULUM, RANK)], ids=" ".join
)
def test_the_readmes_other_commands_run(arguments, examples, command_line):
    done = command_line(*arguments)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.usefixtures("blank_figures")
def test_the_readmes_rank_runs_on_every_quick_problem(examples, command_here, monkeypatch):
    whole, short = rank.assemble, {"run.cycles": 25, "run.replicates": 6}
    monkeypatch.setattr(rank, "assemble", lambda names, *_: whole(names, (), (), short))
    done = command_here(*RANK, "-p", "inflation=1.05")  # tests/league has the tuning
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_readmes_python_runs(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    namespace = {}
    exec(re.search(r"```python\n(import filterbench\n.*?)```", README, re.S)[1], namespace)
    assert "MyFilter" in set(namespace["results"].ranking["entry"])


def test_the_example_test_file_passes_in_a_repository_of_its_own(pytester):
    for name in ("my_filter.py", "test_my_filter.py"):
        shutil.copy(ROOT / "examples" / name, pytester.path)
    result = pytester.runpytest_subprocess("--filterbench-out=board", "--filterbench-replicates=12")
    assert (result.ret, result.parseoutcomes()["passed"] > 20) == (0, True)
    assert "MyFilter" in (pytester.path / "board/scores.csv").read_text()


@pytest.fixture
def follow(examples, command_line, tmp_path, monkeypatch):
    """Do what a block of the manual asks, and return whether anything was run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def follow_block(language, file_name, body):
        if file_name:
            Path(file_name).write_text(body, "utf-8")
            return False
        if language == "python":
            exec(body, {})
            return True
        commands = re.findall(r"^filterbench (.*)", body.replace("\\\n", ""), re.M)
        for command in commands:
            done = command_line(*shlex.split(command, comments=True))
            assert done.returncode == (1 if "# fails" in command else 0), done.stdout + done.stderr
        return bool(commands)

    return follow_block


def blocks_of(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(r'^```(sh|python|toml)(?: title="(.*?)")?\n(.*?)^```', text, re.S | re.M)


def test_the_tutorial_runs_from_top_to_bottom(follow):
    assert sum(follow(*block) for block in blocks_of("tutorial.md")) > 5


# These pages open with no command of filterbench's, or with one that takes minutes.
WITHOUT_QUICK_EXAMPLE = {"architecture.md", "found.md", "glossary.md", "ocean.md", "trust.md"}
WITHOUT_QUICK_EXAMPLE |= {"languages.md", "protocol.md", "autodiff.md"}  # tested apart
PAGES = sorted({page.name for page in (ROOT / "docs").glob("*.md")} - WITHOUT_QUICK_EXAMPLE)


@pytest.mark.manual
@pytest.mark.parametrize("page", PAGES)
def test_a_pages_first_example_runs(page, follow):
    assert any(follow(*block) for block in blocks_of(page))


@pytest.mark.parametrize("page", ["python.md", "metrics.md"])
def test_the_manuals_python_runs(page):
    namespace = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S):
        exec(code, namespace)
    assert set(namespace["results"].scores["status"]) == {"ok"}


def test_the_ratios_that_rank_reads_are_those_of_the_committed_standings():
    page = (ROOT / "docs/leaderboard/standings.md").read_text("utf-8")
    sections = re.findall(
        r"^## (\w+), at (\d+) model runs a cycle\n(.*?)(?=^##|\Z)", page, re.S | re.M
    )
    assert len(sections) == 25
    for problem, budget, table in sections:
        rows = [line.split("|") for line in table.splitlines() if line.startswith("|")][2:]
        shown = {row[1].split()[0]: float(row[3].split()[0].replace("lost", "inf")) for row in rows}
        assert shown == pytest.approx(stored_ratios(problem, int(budget)), rel=0.01)
