"""Runs under `max_replicates`."""

import shlex

import numpy as np
import pandas as pd
import pytest

import filterbench
from filterbench.errors import InputError
from filterbench.execution import session
from filterbench.results.tables import same_findings

EXPERIMENT = """
[model]
kind = "linear"
transition = [[0.9]]
noise = 0.5

[observations]
variance = 1.0

[run]
cycles = 40
max_replicates = 200

[entries]
kf = { filter = "kf" }
twin = { filter = "kf" }
poor = { filter = "enkf", members = 3 }
good = { filter = "enkf", members = 12 }
unclaimed = { filter = "enkf", members = 5 }

[claims.easy]
says = "Three members stay on track."
entry = "poor"
max = 5.0

[claims.hard]
says = "Twelve members are a little worse than the exact filter."
entry = "good"
versus = "kf"
min = 1.0

[claims.edge]
says = "Half of the runs are above the median."
entry = "twin"
statistic = "share"
above = 0.545 # √(2P/π), for the steady variance P = 0.468
min = 0.45
max = 0.55
expected = "inconclusive"
reason = "The band is narrower than the interval at 200 replicates."

[figures]
"""

TEST_FILE = "from filterbench.testing import acceptance_tests\ntest_it = acceptance_tests({!r})"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    file = tmp_path_factory.mktemp("doubling") / "small.toml"
    file.write_text(EXPERIMENT)
    return file


@pytest.fixture(scope="module")
def results(path):
    return filterbench.run(path)


def counts(results):
    return results.scores.groupby("entry").size().to_dict()


def test_only_the_entries_of_open_claims_double(results):
    used = results.claims.set_index("claim")["replicates"]
    assert results.ok
    assert (used["easy"], used["edge"]) == (16, 200)
    assert used["hard"] in (32, 64, 128)
    hard = dict.fromkeys(("kf", "good"), used["hard"])
    assert counts(results) == {"poor": 16, "unclaimed": 16, "twin": 200} | hard


def test_the_scores_are_the_first_of_a_full_run(path, results):
    full = filterbench.run(path, replicates="max")
    assert set(counts(full).values()) == {200}
    both = results.scores.merge(full.scores, on=["entry", "replicate"])
    assert len(both) == len(results.scores)
    assert both["rmse_x"].to_numpy() == pytest.approx(both["rmse_y"].to_numpy(), rel=1e-12)


def test_a_fixed_number_behaves_as_if_the_file_had_no_limit(path, tmp_path):
    plain = tmp_path / "small.toml"
    plain.write_text(EXPERIMENT.replace("max_replicates = 200", "replicates = 24"))
    assert same_findings(filterbench.run(path, replicates=24), filterbench.run(plain))


def test_a_claim_reads_the_same_replicates_whatever_else_runs(path, results):
    longer = filterbench.run(
        path, overrides={"claims.edge.entry": "poor", "claims.edge.above": 0.68}
    )
    assert counts(longer)["poor"] > 16
    pd.testing.assert_series_equal(longer.claims.iloc[0], results.claims.iloc[0])


def test_workers_change_nothing(path, results):
    assert same_findings(filterbench.run(path, jobs=2), results)


def test_a_stopped_run_resumes_at_the_look_that_it_had_reached(
    path, results, tmp_path, monkeypatch
):
    def stop(done, _):
        if done == 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        filterbench.run(path, out=tmp_path, progress=stop)
    performed, perform = [], session.perform
    monkeypatch.setattr(session, "perform", lambda task: performed.append(task) or perform(task))
    assert same_findings(filterbench.run(path, out=tmp_path, resume=True), results)
    assert min(task.seeds.replicates.start for task in performed) == 32
    assert same_findings(filterbench.Results.load(tmp_path), results)


@pytest.mark.parametrize("options", [["--filterbench-jobs=1"], ["-n", "2"]], ids=["plain", "xdist"])
def test_pytest_gives_the_results_of_a_run(path, results, pytester, options):
    pytester.makepyfile(TEST_FILE.format(str(path)))
    run = pytester.runpytest_subprocess if "-n" in options else pytester.runpytest_inprocess
    outcome = run("--filterbench-out=board", "--benchmark-disable", *options)
    outcome.assert_outcomes(passed=7, xfailed=1)
    assert same_findings(filterbench.Results.load(pytester.path / "board"), results)


def test_a_claim_that_pytest_did_not_select_gets_no_verdict_from_too_few_runs(path, pytester):
    pytester.makepyfile(TEST_FILE.format(str(path)))
    options = ["--filterbench-out=board", "--benchmark-disable", "--filterbench-jobs=1"]
    pytester.runpytest_inprocess(*options, "-k", "entry").assert_outcomes(passed=5)
    assert filterbench.Results.load(pytester.path / "board").claims["claim"].tolist() == ["easy"]


def test_equal_filters_tie_though_their_counts_differ(results):
    rows = results.ranking.set_index("entry").loc[["kf", "twin"]]
    assert rows["replicates"].nunique() == 2
    assert rows["rank"].tolist() == [1, 1]
    assert rows["ratio"].iloc[0] == pytest.approx(rows["ratio"].iloc[1], abs=0.01)


def test_a_claim_may_stop_before_the_runs_limit(path, caplog):
    limit = {"claims.edge.max_replicates": 40}
    assert counts(filterbench.run(path, only=["twin"], overrides=limit)) == {"twin": 40}
    fixed = filterbench.run(path, only=["twin"], overrides=limit, replicates=50)
    assert fixed.claims["replicates"].tolist() == [50]
    assert "no effect" not in caplog.text


def test_a_mean_is_not_judged_on_a_few_runs(path):
    found = filterbench.run(path, only=["poor"], overrides={"claims.easy.statistic": "mean"})
    assert found.claims[["verdict", "replicates"]].to_numpy().tolist() == [["reproduced", 128]]


def test_the_command_of_an_inconclusive_claim_decides_it(path, command_line):
    first = command_line(
        "run", path, "--only", "kf", "--only", "good", "--replicates", 8, "--jobs", 1
    )
    assert first.returncode == 1
    assert "replicates would decide it" in first.stdout
    command = next(line for line in first.stdout.splitlines() if "rerun:" in line)
    words = shlex.split(command)[2:]
    assert 8 < int(words[words.index("--replicates") + 1]) < 1000
    assert command_line(*words, "--jobs", 1).returncode == 0


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"run.max_replicates": 8}, {8}),
        ({"run.replicates": 20, "run.max_replicates": 30}, {20, 30}),
        ({"run": {"replicates": 20}}, {20}),
    ],
)
def test_overrides_of_the_counts_win(path, overrides, expected):
    found = filterbench.run(path, only=["twin", "unclaimed"], overrides=overrides)
    assert set(counts(found).values()) == expected


def test_counts_that_contradict_each_other_are_refused(path, tmp_path):
    wrong = tmp_path / "wrong.toml"
    wrong.write_text(EXPERIMENT.replace("cycles = 40", "replicates = 300"))
    with pytest.raises(InputError, match=r"wrong.toml.*exceeds max_replicates \(200\); lower"):
        filterbench.run(wrong)
    with pytest.raises(InputError, match="give a whole number, or max"):
        filterbench.run(path, replicates="all")


def test_a_limit_without_claims_is_reported_as_idle(small_experiment, caplog):
    found = filterbench.run(small_experiment(), overrides={"run.max_replicates": 64})
    assert "run.max_replicates has no effect" in caplog.text
    assert np.array_equal(found.scores["replicate"], range(8))
