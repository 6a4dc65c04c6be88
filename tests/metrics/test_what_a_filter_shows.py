"""Scores follow a filter's estimates, not the form in which its class happens to show them."""

import numpy as np
import pytest

import filterbench
from filterbench.metrics.belief import Belief
from filterbench.metrics.fair_crps import fair_crps
from filterbench.metrics.snapshots import Snapshot


class MeanOnly:
    """A bootstrap filter whose draws do not depend on the entry's name."""

    def __init__(self, problem, rng):
        self.problem, self.rng = problem, np.random.default_rng(0)
        self.points = problem.sample_initial(self.rng, 300)

    @property
    def mean(self):
        return self.points.mean(axis=0)

    def predict(self):
        self.points = self.problem.forecast(self.points, self.rng)

    def update(self, observation):
        logs = self.problem.log_likelihood(observation, self.points)
        shares = np.exp(logs - logs.max())
        self.points = self.points[self.rng.choice(300, 300, p=shares / shares.sum())]


class WithParticles(MeanOnly):
    @property
    def ensemble(self):
        return self.points


class WithCovariance(MeanOnly):
    @property
    def covariance(self):
        return self.points.var(axis=0)[None]


def growth(entries, **observations):
    return filterbench.experiment(
        model={"kind": "growth", "noise": 10.0},
        observations=observations,
        initial={"variance": 2.0},
        run={"cycles": 60, "replicates": 8},
        entries=entries,
    )


def test_the_same_estimates_are_lost_in_the_same_runs():
    entries = {"mean": MeanOnly, "particles": WithParticles, "covariance": WithCovariance}
    entries |= {"deaf": "free-run", "climate": "climatology"}
    scores = filterbench.run(growth(entries, operator="square", variance=1.0)).scores
    lost = scores.pivot(index="replicate", columns="entry", values="lost")
    assert lost["mean"].tolist() == lost["particles"].tolist() == lost["covariance"].tolist()
    assert lost["mean"].mean() <= 0.25
    assert lost["deaf"].all()
    assert lost["climate"].all()


def test_the_search_for_a_look_alike_may_leave_the_operators_domain():
    def square_nearby(x):
        if np.abs(x).max() > 150:
            raise ValueError("off the table")
        return x**2 / 20

    experiment = growth({"e": MeanOnly}, function=square_nearby, vectorised=True, variance=1.0)
    scores = filterbench.run(experiment).scores
    assert (scores["status"] == "ok").all()
    assert scores["lost"].mean() <= 0.25


class Kalman:
    """The exact filter of `SCALAR`. A subclass shows its law in some way."""

    def __init__(self, problem, rng):
        self.problem, self.rng = problem, rng
        self.mean, self.variance = problem.initial_mean, 1.0

    def predict(self):
        self.mean, self.variance = 0.5 * self.mean, 0.25 * self.variance + 1

    def update(self, observation):
        gain = self.variance / (self.variance + 0.05)
        self.mean = self.mean + gain * (observation - self.mean)
        self.variance *= 1 - gain


class TwoPoints(Kalman):
    @property
    def ensemble(self):
        return self.mean + np.sqrt(self.variance / 2) * np.array([[-1.0], [1.0]])


class SigmaPoints(Kalman):
    weights = np.array([1, 4, 1]) / 6

    @property
    def ensemble(self):
        return self.mean + np.sqrt(3 * self.variance) * np.array([[-1.0], [0.0], [1.0]])


class Draws(Kalman):
    independent_draws = True

    @property
    def ensemble(self):
        return self.mean + np.sqrt(self.variance) * self.rng.standard_normal((3, 1))


class Shy(Kalman):
    @property
    def covariance(self):
        return [[self.variance]] if self.problem.cycle % 2 else None


class SometimesWeighted(TwoPoints):
    """Its replicates drop their weights in different cycles."""

    @property
    def weights(self):
        return np.array([0.9, 0.1]) if self.mean[0] > 0 else None


SCALAR = {
    "model": {"kind": "linear", "transition": [[0.5]], "noise": 1.0},
    "observations": {"variance": 0.05},
    "initial": {"variance": 1.0},
    "metrics": {"every": 1},
}


def scores_of(entries, cycles, replicates, **arguments):
    experiment = filterbench.experiment(**SCALAR, entries=entries)
    return filterbench.run(experiment, cycles=cycles, replicates=replicates, **arguments).scores


def test_no_fair_crps_beats_the_exact_filter():
    entries = {"kf": "kf", "seik": {"filter": "seik", "members": 2}}
    entries |= {"two": TwoPoints, "sigma": SigmaPoints, "draws": Draws}
    means = scores_of(entries, 250, 6).groupby("entry")[["crps", "fair_crps"]].mean()
    fair, exact = means["fair_crps"], means.loc["kf", "crps"]
    assert fair[["kf", "seik", "two"]].tolist() == pytest.approx([exact] * 3)
    assert fair["sigma"] == means.loc["sigma", "crps"] > exact
    assert fair["draws"] == pytest.approx(exact, rel=0.06)
    assert means.loc["draws", "crps"] == pytest.approx(4 / 3 * exact, rel=0.06)


def test_members_in_two_modes_are_not_taken_for_a_normal_law():
    members = np.repeat([-1.0, 1.0], 50).reshape(1, 100, 1)
    belief = Belief(np.zeros((1, 1)), members)
    moment = Snapshot(1, np.ones((1, 1)), belief.mean, None, None, lambda: belief, None)
    assert fair_crps(moment) == pytest.approx([0.5])


def test_a_score_does_not_skip_the_cycles_without_a_covariance():
    def width(variances):
        return variances[0]

    row = scores_of({"shy": Shy}, 20, 1, metrics=[width]).iloc[0]
    assert row.reindex(["crps", "spread", "nees", "width"]).isna().all()
    assert "no crps, fair_crps, nees, " in row["note"]
    assert "width, as it shows what they need in some cycles only" in row["note"]


def test_one_replicate_without_weights_leaves_the_others_theirs():
    alone, in_company = (scores_of({"e": SometimesWeighted}, 30, count) for count in (1, 4))
    for name in ("crps", "fair_crps", "spread"):
        assert in_company[name][0] == pytest.approx(alone[name][0])


def test_scores_in_what_is_observed_see_an_estimated_parameter_of_the_operator():
    def step(x, bias):
        return 0.9 * x

    def sensors(x, bias):
        return [x[0], x[0] + bias]

    experiment = filterbench.experiment(
        model={"kind": "python", "size": 1, "step": step, "noise": 1.0, "parameters": {"bias": 5}},
        estimate={"bias": {"mean": 0.0, "variance": 25.0}},
        observations={"function": sensors, "variance": 0.04},
        initial={"variance": 1.0},
        metrics={"add": ["innovation_rms", "stiff_share"]},
        run={"cycles": 60, "burn_in": 10, "replicates": 2},
        entries={"ekf": "ekf", "deaf": "free-run"},
    )
    means = filterbench.run(experiment).scores.groupby("entry").mean(numeric_only=True)
    assert means["lost"].to_dict() == {"deaf": 1, "ekf": 0}
    assert means.loc["ekf", "innovation_rms"] == pytest.approx(np.sqrt(2 / np.pi), rel=0.25)
    assert means.loc["ekf", "stiff_share"] == 1
