"""The log-likelihood covers every cycle, and ranks go no further than its intervals."""

import numpy as np
import pytest
from scipy import stats

import filterbench

_RNG = np.random.default_rng(1)
WALK = _RNG.normal(size=40).cumsum() + _RNG.normal(size=40)


class Particles:
    """A bootstrap filter. `when_equal` is what `weights` holds while all are equal."""

    def __init__(self, problem, rng, when_equal=None, threshold=0.5, resample_until=0):
        self.problem, self.rng = problem, np.random.default_rng(0)
        self.when_equal = np.ones(300) if when_equal == "ones" else None
        self.threshold, self.resample_until = threshold, resample_until
        self.ensemble, self.weights = problem.sample_initial(self.rng, 300), self.when_equal

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)
        self.mean = np.average(self.ensemble, axis=0, weights=self.weights)

    def update(self, observation):
        logs = self.problem.log_likelihood(observation, self.ensemble)
        weights = np.exp(logs - logs.max()) * (1.0 if self.weights is None else self.weights)
        self.weights = weights / weights.sum()
        self.mean = self.weights @ self.ensemble
        early = self.problem.cycle <= self.resample_until
        if early or 1 / (self.weights**2).sum() < self.threshold * 300:
            self.ensemble = self.ensemble[self.rng.choice(300, 300, p=self.weights)]
            self.ensemble += early * 1e-6 * self.rng.standard_normal((300, 1))  # hides the copies
            self.weights = self.when_equal


def walk(entries, **tables):
    usual = {
        "model": {"kind": "linear", "transition": [[1.0]], "noise": 1.0},
        "observations": {"variance": 1.0},
        "initial": {"variance": 1.0},
    }
    return filterbench.experiment(**usual | tables, entries=entries)


def scores_of(entries, values=WALK, **tables):
    return filterbench.assimilate(walk(entries, **tables), values).scores.set_index("entry")


@pytest.mark.parametrize("habit", [{}, {"threshold": 2.0}, {"resample_until": 25}])
@pytest.mark.parametrize("counts", [False, True])
def test_no_weights_are_equal_weights(habit, counts):
    own = {"filter": Particles} | habit
    entries = {"none": own, "ones": own | {"when_equal": "ones"}}
    if counts:
        law = {"law": {"kind": "poisson", "log_mean": True}}
        found = scores_of(entries, np.round(np.abs(WALK)), observations=law)["log_likelihood"]
    else:
        found = scores_of(entries | {"kf": "kf"})["log_likelihood"]
        assert found["none"] == pytest.approx(found["kf"], abs=2)
    assert found["none"] == pytest.approx(found["ones"], rel=1e-12)


class Shy:
    def __init__(self, problem, rng):
        self.problem, self.mean = problem, np.zeros(1)

    def predict(self):
        self.covariance = [[1.0]] if self.problem.cycle % 4 else None

    def update(self, observation):
        self.mean = observation.copy()


def test_a_covariance_that_comes_and_goes_gives_no_likelihood():
    row = scores_of({"shy": Shy, "kf": "kf"}).loc["shy"]
    assert row[["log_likelihood", "rank"]].isna().all()
    assert "10 of its forecasts have neither" in row["note"]


@pytest.mark.parametrize("variance", [0.01, 0.5, 4.0])
def test_a_normal_forecast_of_counts_gives_probabilities(variance):
    counts = np.array([0.0, 0, 0, 1, 0])
    found = scores_of(
        {"kf": "kf"},
        counts,
        model={"kind": "linear", "transition": [[1.0]], "noise": 0.0},
        observations={"law": "poisson", "assumed_variance": variance},
        initial={"mean": 0.2, "variance": 0.0},
    )
    curve = stats.norm(0.2, variance**0.5)
    expected = np.log(curve.pdf(counts) / curve.pdf(np.arange(-50, 50)).sum()).sum()
    assert found.loc["kf", "log_likelihood"] == pytest.approx(expected)


def test_ranks_go_by_the_intervals():
    entries = {"kf": "kf", "ekf": "ekf", "pf": {"filter": "pf", "members": 500}}
    found = scores_of(entries | {"wide": {"filter": "ekf", "inflation": 3.0}})
    low, high = found.loc["pf", ["log_likelihood_low", "log_likelihood_high"]]
    assert low < found.loc["kf", "log_likelihood"] < high
    assert found["rank"].to_dict() == {"kf": 1, "ekf": 1, "pf": 1, "wide": 4}


def test_one_seed_orders_nothing_and_says_so():
    found = filterbench.assimilate(walk({"kf": "kf", "pf": "pf"}, run={"replicates": 1}), WALK)
    assert found.scores["rank"].tolist() == [1, 1]
    assert "needs 6 seeds for an interval" in str(found)


def test_likelihoods_of_different_cycles_are_not_compared():
    settings = {"all": {}, "late": {"run": {"burn_in": 20}}}
    found = filterbench.assimilate(walk({"kf": "kf"}, settings=settings, run={"cycles": 40}), WALK)
    assert found.scores["rank"].tolist() == [1, 1]
    assert "score different values" in str(found)


def test_named_variables_have_their_names_in_the_table_and_the_figure():
    model = {"kind": "linear", "transition": [[1.0, 1.0], [0.0, 0.5]], "noise": 1.0}
    experiment = walk(
        {"kf": "kf"},
        model=model | {"names": ["level", "slope"]},
        observations={"indices": [0], "variance": 1.0},
    )
    found = filterbench.assimilate(experiment, WALK)
    assert list(found.estimates)[2:] == ["mean_level", "mean_slope", "std_level", "std_slope"]
    assert [panel.y.label for panel in found._charts["state"].panels] == ["slope"]
