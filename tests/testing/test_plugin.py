"""Our cases in someone else's repository."""

import json

import pandas as pd
import pytest

CLAIMS = """
[entries.enkf]
filter = "enkf"
members = 3

[claims.holds]
says = "The Kalman filter wins."
entry = "kf"
versus = "enkf"
max = 1.0

[claims.known]
says = "The Kalman filter is perfect."
entry = "kf"
max = 0.01
expected = "not reproduced"
reason = "There is noise."
"""
TEST_FILE = """
from filterbench import Guest
from filterbench.testing import acceptance_tests

class Crash:
    def __init__(self, problem, rng):
        raise RuntimeError("boom")

test_it = acceptance_tests("small.toml", overrides={{"run.cycles": 400}}, filters={filters})
"""


@pytest.fixture
def their_pytest(pytester, small_experiment, monkeypatch):
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)  # it would switch benchmarks off

    def run(*arguments, more=CLAIMS, filters="()", process=False):
        pytester.makefile(".toml", small=small_experiment(more).read_text())
        pytester.makepyfile(test_theirs=TEST_FILE.format(filters=filters))
        if process:
            return pytester.runpytest_subprocess(*arguments)
        return pytester.runpytest_inprocess("--filterbench-jobs=1", *arguments)

    return run


def test_entries_run_once_are_timed_and_make_a_leaderboard(their_pytest, pytester):
    options = ["--benchmark-json=times.json", "--benchmark-autosave", "--filterbench-out=board"]
    their_pytest(*options, process=True).assert_outcomes(passed=3, xfailed=1)
    scores = pd.read_csv(pytester.path / "board/scores.csv")
    timed = json.loads((pytester.path / "times.json").read_text())["benchmarks"]
    assert [b["name"] for b in timed] == ["test_it[small:entry:kf]", "test_it[small:entry:enkf]"]
    assert timed[1]["stats"]["min"] >= scores.query("entry == 'enkf'")["seconds"].min()
    assert "The Kalman filter wins" in (pytester.path / "board/leaderboard.md").read_text("utf-8")
    compared = their_pytest("--benchmark-compare", "-k", "enkf", process=True)
    compared.stdout.fnmatch_lines(["*entry:enkf*(0001_*"])


def test_an_entry_is_computed_once_for_all_its_claims(their_pytest, monkeypatch):
    from filterbench.execution import session

    performed, perform = [], session.perform
    monkeypatch.setattr(
        session, "perform", lambda task: performed.append(task.name) or perform(task)
    )
    their_pytest("--benchmark-disable").assert_outcomes(passed=3, xfailed=1)
    assert sorted(performed) == ["enkf", "kf"]


def test_a_failure_shows_target_measurement_and_a_command_that_repeats_it(
    their_pytest, command_line
):
    result = their_pytest("-k", "holds", more=CLAIMS.replace("max = 1.0", "max = 0.1"))
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(
        ["*target:*0.1*", "*measured:*95% interval*", "*rerun:*filterbench run*"]
    )
    measured, rerun = (
        next(x for x in result.outlines if word in x) for word in ("measured:", "rerun:")
    )
    again = command_line(*rerun.split()[2:], "--jobs", 1)
    assert (again.returncode, measured in again.stdout) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ([], {"filters": "Guest(Crash, replaces='kf')"}),
        (["--filterbench-replicates=3"], {}),
        ([], {"more": CLAIMS.replace("max = 0.01", "max = 9.0")}),
    ],
    ids=["crash", "inconclusive", "reproduced"],
)
def test_only_the_expected_verdict_satisfies_an_xfail(their_pytest, arguments, options):
    their_pytest("-k", "known", *arguments, **options).assert_outcomes(failed=1)


def test_any_listed_verdict_keeps_the_run_green_and_no_other(their_pytest):
    cases = [
        ("holds", 9.0, ["reproduced", "not reproduced"]),
        ("known", 0.01, ["reproduced", "not reproduced"]),
        ("marked", 0.01, ["inconclusive", "not reproduced"]),
        ("surprise", 0.01, ["reproduced", "inconclusive"]),
    ]
    claims = "".join(
        f'[claims.{name}]\nsays = ""\nentry = "kf"\nmax = {limit}\n'
        f'expected = {expected}\nreason = "It varies."\n'
        for name, limit, expected in cases
    )
    their_pytest("-k", "claim", more=claims).assert_outcomes(passed=1, xfailed=2, failed=1)


def test_under_xdist_the_leaderboard_is_complete(their_pytest, pytester):
    their_pytest("-n", "2", "--filterbench-out=board", process=True).assert_outcomes(
        passed=3, xfailed=1
    )
    scores = pd.read_csv(pytester.path / "board/scores.csv")
    assert scores.groupby("entry")["seconds"].count().to_dict() == {"enkf": 8, "kf": 8}
    assert len(pd.read_csv(pytester.path / "board/claims.csv")) == 2


def test_an_unrelated_run_collects_nothing_and_imports_nothing_heavy(pytester, small_experiment):
    pytester.makefile(".toml", small=small_experiment().read_text())
    pytester.makepyfile(
        """
        import sys

        def test_light():
            ours = {name for name in sys.modules if name.startswith("filterbench")}
            assert ours == {"filterbench", "filterbench.pytest_plugin"}
            assert not {"numba", "pandas", "pydantic"} & set(sys.modules)
        """
    )
    pytester.runpytest_subprocess().assert_outcomes(passed=1)


def test_benchmark_only_runs_the_entries_and_our_marker_is_harmless(
    pytester, small_experiment, monkeypatch
):
    for name in ("PYTEST_XDIST_WORKER", "PYTEST_XDIST_WORKER_COUNT", "PYTEST_XDIST_TESTRUNUID"):
        monkeypatch.delenv(name, raising=False)  # they would turn the timing off
    pytester.makepyfile(
        "import pytest\nfrom filterbench.testing import acceptance_tests\n"
        f"test_it = acceptance_tests({str(small_experiment())!r})\n"
        "@pytest.mark.filterbench\ndef test_mine(): ..."
    )
    pytester.runpytest_subprocess("--benchmark-only").assert_outcomes(passed=1, skipped=1)
