import sys

import numpy as np
import pytest

import filterbench
from filterbench import Guest, InputError
from filterbench.reports.pages.summary import summary


class Textbook:
    def __init__(self, problem, rng, fault=None):
        self.problem, self.fault, self.unlucky = problem, fault, rng.random() < 0.5
        self.mean, self.covariance = problem.initial_mean, problem.initial_covariance
        self.F = problem.F

    def predict(self):
        self.mean = self.F @ self.mean
        self.covariance = self.F @ self.covariance @ self.F.T + self.problem.Q

    def update(self, observation):
        H, P = self.problem.H, self.covariance
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + self.problem.R)
        self.mean, self.covariance = (
            self.mean + gain @ (observation - H @ self.mean),
            P - gain @ H @ P,
        )
        if self.fault and self.problem.cycle == 7:
            self.fault(self, observation)


def test_it_gets_the_same_truths_and_shares_the_rank_of_its_twin(small_experiment):
    results = filterbench.run(small_experiment(), filters=Textbook)
    ours, theirs = (rows[["rmse", "crps"]] for _, rows in results.scores.groupby("entry"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-12)
    assert results.ranking["rank"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda self, y: 1 / 0, "ZeroDivisionError"),
        (lambda self, y: sys.exit(1), "SystemExit"),
        (lambda self, y: setattr(self, "mean", self.mean[:, None]), "shape (2, 1)"),
        (lambda self, y: setattr(self, "mean", self.mean * np.nan), "NaN"),
        (lambda self, y: y.fill(0), "writes into its inputs"),
        (lambda self, y: self.problem.R.fill(0), "writes into its inputs"),
    ],
)
def test_a_broken_filter_fails_its_own_row_with_cycle_and_cause(small_experiment, fault, cause):
    results = filterbench.run(small_experiment(), filters=Guest(Textbook, {"fault": fault}))
    row = results.ranking.set_index("entry").loc["Textbook"]
    assert (row["status"], results.ok) == ("failed", False)
    assert row["note"].startswith("cycle 7: ")
    assert cause in row["note"]
    alone = filterbench.run(small_experiment()).scores["rmse"]
    assert results.scores.query("entry == 'kf'")["rmse"].tolist() == alone.tolist()


def test_a_failure_in_some_replicates_spares_the_others(small_experiment):
    guest = Guest(Textbook, {"fault": lambda self, y: 1 / (not self.unlucky)})
    statuses = filterbench.run(small_experiment(), filters=guest).scores.query(
        "entry == 'Textbook'"
    )["status"]
    assert set(statuses) == {"ok", "failed"}


def test_a_filter_that_does_not_suit_is_skipped_with_the_reason():
    results = filterbench.run("amezcua-sweep", only=["letkf-1.05"], filters=Textbook, cycles=20)
    row = results.ranking.set_index("entry").loc["Textbook"]
    assert (row["status"], "linear model" in row["note"], results.ok) == ("skipped", True, True)


def test_a_stand_in_faces_the_entrys_claims(small_experiment):
    path = small_experiment('[claims.good]\nsays = "It is good."\nentry = "kf"\nmax = 1.2')
    right, wrong = (
        Guest(Textbook, replaces="kf"),
        Guest("etkf", {"inflation": 9.0}, replaces="kf"),
    )
    assert filterbench.run(path, filters=right).claims["verdict"].tolist() == ["reproduced"]
    assert filterbench.run(path, filters=wrong).claims["verdict"].tolist() == ["not reproduced"]
    with pytest.raises(InputError, match="did you mean 'kf'"):
        filterbench.run(path, filters=Guest(Textbook, replaces="kff"))


class OtherNames(Textbook):
    def __init__(self, problem, rng, N=2, infl=1.0):
        super().__init__(problem, rng)


def test_a_stand_in_says_what_it_inherited_and_what_it_lacks(small_experiment):
    path = small_experiment(
        """
        [entries.ours]
        filter = "etkf"
        members = 12
        inflation = 1.1
        rotate = false

        [claims.good]
        says = "It is good."
        entry = "ours"
        max = 1.2
        """
    )
    results = filterbench.run(
        path, filters=Guest(OtherNames, replaces="ours", names={"members": "N"})
    )
    assert "inherited N = 12. It could not take inflation = 1.1;" in summary(results)
    assert "ran without inflation = 1.1" in results.claims["note"][0]
    names = {"members": "N", "inflation": "infl"}
    mapped = filterbench.run(path, filters=Guest(OtherNames, replaces="ours", names=names))
    assert mapped.claims["note"][0] == ""
    for wrong, hint in (({"member": "N"}, "did you mean 'members'"), ({"members": "M"}, "unknown")):
        with pytest.raises(InputError, match=hint):
            filterbench.run(path, filters=Guest(OtherNames, replaces="ours", names=wrong))


def test_a_file_a_module_and_an_entry_point_name_the_same_class(
    small_experiment, command_line, tmp_path
):
    (tmp_path / "theirs.py").write_text(
        f"from runpy import run_path\nOwn = run_path({__file__!r})['Textbook']"
    )
    (tmp_path / "theirs-1.dist-info").mkdir()
    (tmp_path / "theirs-1.dist-info/METADATA").write_text("Name: theirs\nVersion: 1")
    (tmp_path / "theirs-1.dist-info/entry_points.txt").write_text(
        "[filterbench.filters]\nown = theirs:Own"
    )
    filters = ["--filter", "theirs.py:Own", "--filter", "theirs:Own", "--filter", "own"]
    done = command_line("run", small_experiment(), *filters, "--jobs", 1)
    assert done.returncode == 0, done.stdout + done.stderr
    medians = filterbench.Results.load(tmp_path / "results").ranking["median"]
    assert medians.tolist() == pytest.approx([medians[0]] * 4)
