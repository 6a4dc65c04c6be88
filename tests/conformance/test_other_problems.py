"""What `check` says of angles, of dynamics that change, and of other laws."""

import numpy as np
import pytest

import filterbench
from filterbench.conformance.examination import Examination


class Ensemble:
    """A stochastic EnKF that minds the angles in the places that `wraps` names."""

    def __init__(self, problem, rng, members=40, wraps=""):
        self.problem, self.rng, self.wraps = problem, rng, wraps
        self.ensemble = problem.sample_initial(rng, members)

    def centred(self, rows, of, place):
        if place not in self.wraps:
            return rows.mean(axis=0), rows - rows.mean(axis=0)
        mean = getattr(self.problem, f"{of}_mean")(rows)
        return mean, getattr(self.problem, f"{of}_difference")(rows, mean)

    @property
    def mean(self):
        return self.centred(self.ensemble, "state", "state")[0]

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, y):
        problem, count = self.problem, len(self.ensemble)
        X = self.centred(self.ensemble, "state", "state")[1]
        expected, Y = self.centred(problem.observe(self.ensemble), "observation", "members")
        d = (
            problem.observation_difference(y, expected)
            if "innovation" in self.wraps
            else y - expected
        )
        gain = np.linalg.solve(Y.T @ Y + (count - 1) * problem.R, Y.T @ X)
        self.ensemble = (
            self.ensemble + (self.rng.multivariate_normal(d, problem.R, count) - Y) @ gain
        )


@pytest.mark.parametrize(
    ("wraps", "status", "words"),
    [
        ("", "warning", "problem.observation_difference"),
        ("innovation", "failed", "problem.observation_mean"),
        ("innovation members", "warning", "problem.state_mean"),
        ("innovation members state", "passed", ""),
    ],
)
def test_angles(wraps, status, words):
    finding = Examination(Ensemble, {"wraps": wraps}).finding("angles")
    assert (finding.status, words in finding.message) == (status, True)


def test_a_run_says_when_angles_are_ignored(tables):
    tables["observations"]["angles"] = [0]
    entries = {w or "none": {"filter": Ensemble, "wraps": w} for w in ("", "innovation")}
    scores = filterbench.run(filterbench.experiment(**tables, entries=entries), replicates=1).scores
    assert ["never calls" in note for note in scores["note"]] == [True, False]


class Kalman:
    def __init__(self, problem, rng, keeps=""):
        self.problem, self.kept = problem, {name: getattr(problem, name) for name in keeps}
        self.mean, self.covariance = problem.initial_mean, problem.initial_covariance

    def predict(self):
        F, Q = (self.kept.get(name, getattr(self.problem, name)) for name in "FQ")
        self.mean, self.covariance = self.problem.step(self.mean), F @ self.covariance @ F.T + Q

    def update(self, y):
        H, P = self.problem.H, self.covariance
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + self.problem.R)
        self.mean, self.covariance = self.mean + gain @ (y - H @ self.mean), P - gain @ H @ P


@pytest.mark.parametrize(("keeps", "status"), [("", "passed"), ("F", "warning"), ("Q", "warning")])
def test_a_matrix_that_is_read_once(keeps, status):
    assert Examination(Kalman, {"keeps": keeps}).finding("changing-model").status == status


class Particles:
    def __init__(self, problem, rng, members=500, law="own"):
        self.problem, self.rng, self.law = problem, rng, law
        self.ensemble, self.weights = (
            problem.sample_initial(rng, members),
            np.ones(members) / members,
        )

    @property
    def mean(self):
        return self.weights @ self.ensemble

    def predict(self):
        count = len(self.weights)
        copies = self.ensemble[self.rng.choice(count, count, p=self.weights)]
        self.ensemble, self.weights = (
            self.problem.forecast(copies, self.rng),
            np.ones(count) / count,
        )

    def update(self, y):
        d = y - self.problem.observe(self.ensemble)
        logs = -np.vecdot(d @ np.linalg.inv(self.problem.R), d) / 2
        if self.law == "own":
            logs = self.problem.log_likelihood(y, self.ensemble)
        self.weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()


@pytest.mark.parametrize(("law", "status"), [("own", "passed"), ("normal", "warning")])
def test_weights_under_heavy_tails(law, status):
    assert Examination(Particles, {"law": law}).finding("other-law").status == status
