"""A program is a filter wherever a class is, and gives what the same class gives."""

import json
import os
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench
from filterbench import Guest

ROOT = Path(__file__).parents[2]


def statuses(findings):
    return {finding.check: finding.status for finding in findings.all}


def test_check_finds_the_same(program, in_python):
    found = filterbench.check(program("EKF"))
    assert found.ok
    assert statuses(found) == statuses(filterbench.check(in_python("EKF")))
    assert json.loads(f"{{{found.traits}}}") == {"family": "kalman", "neutral": {"inflation": 1.0}}


def test_check_on_a_system_finds_the_same(program, in_python, small_experiment):
    path = small_experiment()
    found = filterbench.check(program("EKF"), on=path)
    assert found.ok
    assert statuses(found) == statuses(filterbench.check(in_python("EKF"), on=path))


def test_a_random_filter_that_asks_for_its_draws_gets_the_same_scores(
    program, in_python, small_experiment
):
    path = small_experiment()
    there, here = (
        filterbench.run(path, filters=Guest(each("EnKF"), name="mine"), jobs=2, cycles=20).scores
        for each in (program, in_python)
    )
    assert set(there["status"]) == {"ok"}
    assert set(there["filter"]) == {"kf", "cmd:program.py"}
    columns = ["rmse", "spread", "crps", "evaluations"]
    np.testing.assert_allclose(there[columns], here[columns], rtol=1e-12)


def test_assimilate_gives_the_kalman_filters_estimates(program, small_experiment):
    values = np.array([[0.3], [np.nan], [1.2], [-0.4], [0.1]] * 4)
    found = filterbench.assimilate(small_experiment(), values, filters=program("EKF"))
    ours, theirs = (rows.drop(columns="entry") for _, rows in found.estimates.groupby("entry"))
    np.testing.assert_allclose(theirs, ours, atol=1e-12)


def test_tune_takes_a_whole_default_of_inflation_for_a_real_number(program, small_experiment):
    values = np.cos(np.arange(20.0))[:, None] * 3
    ranges = {"inflation": (1.05, 1.95)}
    there, here = (
        filterbench.tune(small_experiment(), Guest(each), ranges=ranges, observations=values).best
        for each in (program("EKF"), "ekf")
    )
    assert there["inflation"] == pytest.approx(here["inflation"], rel=1e-3)


def test_asking_for_what_a_problem_lacks_skips_the_entry(program):
    only = {"only": ["etkf-10"], "replicates": 1, "cycles": 5, "overrides": {"run.burn_in": 0}}
    row = filterbench.run("standard-lorenz63", filters=program("LinearOnly"), **only).scores.iloc[
        -1
    ]
    assert (row["status"], row["note"]) == ("skipped", "this filter needs a linear model")


@pytest.fixture
def in_a_file(small_experiment, tmp_path):
    """An experiment that names a script beside it, away from the working folder."""
    folder = tmp_path / "my filters"
    folder.mkdir()
    shutil.copy(Path(__file__).with_name("program.py"), folder)
    command = json.dumps(f"cmd:{shlex.quote(sys.executable)} program.py EKF")
    path = small_experiment(f"[entries.mine]\nfilter = {command}\ninflation = 1.1")
    return path.replace(folder / path.name)


@pytest.mark.usefixtures("blank_figures")
def test_resume_reuses_scores_only_until_its_code_is_touched(in_a_file, tmp_path):
    def reused():
        results = filterbench.run(in_a_file, out=tmp_path / "out", resume=True, replicates=2)
        assert results.ok
        return results.scores.query("entry == 'mine'")["reused"].all()

    library = in_a_file.with_name("library.py")
    library.write_text("A = 1")
    assert [reused(), reused()] == [False, True]
    before = library.stat()
    library.write_text("A = 2")
    os.utime(library, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert not reused()


def test_pytest_runs_a_program(program, in_a_file, pytester):
    pytester.makepyfile(
        "from filterbench.testing import acceptance_tests, conformance_tests\n"
        f"test_checks = conformance_tests({program('EKF')!r})\n"
        f"test_claims = acceptance_tests({str(in_a_file)!r})"
    )
    options = ["--filterbench-out=board", "--filterbench-replicates=2", "--benchmark-disable"]
    outcome = pytester.runpytest_subprocess(*options, "-k", "mine or kalman-filter")
    outcome.assert_outcomes(passed=2)
    assert set(pd.read_csv(pytester.path / "board/scores.csv")["status"]) == {"ok"}
