"""Innovations are tested for every entry and law, and a right model passes."""

import numpy as np
import pytest
from scipy import stats

import filterbench
from filterbench.data.normal_scores import normal_scores
from filterbench.metrics.belief import Belief
from filterbench.models.covariance import Diagonal
from filterbench.models.observations.function_law import FunctionLaw
from filterbench.models.observations.laws import Gaussian, Laplace, Poisson, StudentT, Volatility
from filterbench.models.observations.operators import Selection
from filterbench.models.observations.sensors import Sensor

PF = {"filter": "pf", "members": 300}
COUNTS = {"law": {"kind": "poisson", "log_mean": True}}


@pytest.mark.parametrize("by_members", [False, True])
@pytest.mark.parametrize(
    "law",
    [
        Gaussian(),
        Laplace(),
        StudentT(3.0),
        StudentT(1.0, scale=0.5),
        Poisson(log_mean=True),
        Volatility(),
        Volatility(logged=True),
        FunctionLaw(lambda x, rng: 1.0 * (rng.random(x.shape) < x), lambda y, x: 0.0, True),
    ],
    ids=lambda law: law.kind,
)
def test_normal_scores_are_unit_normal_under_the_forecast(law, by_members):
    rng, size = np.random.default_rng(0), 500
    sensor = Sensor(Selection(range(size)), Diagonal(np.full(size, 2.0)), law)
    values = sensor.sample(rng, rng.normal(0.3, 1.0, size))
    belief = Belief(np.full((1, size), 0.3), root=np.eye(size)[None])
    if by_members:
        belief = Belief(belief.mean, rng.normal(0.3, 1.0, (1, 200, size)))
    scores = normal_scores(values, sensor, belief, by_members, rng)
    assert stats.kstest(scores, "norm").pvalue > 0.001
    assert scores.std() == pytest.approx(1, abs=0.12)


def states(rows=200):
    rng, found = np.random.default_rng(2), [0.0]
    for _ in range(rows):
        found.append(0.8 * found[-1] + 0.3 * rng.normal())
    return rng, np.array(found[1:])


def assimilated(values, observations, entries):
    experiment = filterbench.experiment(
        model={"kind": "linear", "transition": [[0.8]], "noise": 0.09},
        observations=observations,
        initial={"variance": 0.25},
        run={"replicates": 1},
        entries=entries,
    )
    found = filterbench.assimilate(experiment, np.asarray(values, dtype=float))
    assert (found.scores["status"] == "ok").all()
    return found


def test_right_models_pass():
    rng, x = states()
    cauchy = {"law": {"kind": "student-t", "dof": 1.0, "scale": 0.3}}
    heavy = {"law": {"kind": "student-t", "dof": 3.0}, "variance": 3.0}
    assert not assimilated(rng.poisson(np.exp(x)), COUNTS, {"pf": PF}).warnings
    assert not assimilated(x + 0.3 * rng.standard_cauchy(200), cauchy, {"pf": PF}).warnings
    assert not assimilated(x + rng.standard_t(3, 200), heavy, {"pf": PF, "kf": "kf"}).warnings


def test_four_counts_can_contradict_a_model():
    experiment = filterbench.experiment(
        model={"kind": "linear", "transition": [[1.6]], "noise": 0.04},
        observations=COUNTS,
        initial={"mean": 2.0, "variance": 0.01},
        entries={"pf": PF},
    )
    found = filterbench.assimilate(experiment, np.array([20.0, 25, 22, 19]))
    assert "mean square of their normal scores" in str(found)
    assert found.scores["note"][0].endswith("the innovations contradict the model")


def test_counts_that_are_too_regular_or_too_few():
    rng, x = states()
    assert "variances are too large" in str(assimilated(np.ones(200), COUNTS, {"pf": PF}))
    [warning] = assimilated(rng.poisson(0.35 * np.exp(x)), COUNTS, {"pf": PF}).warnings
    assert "standard deviations below its forecast" in warning


def test_one_wild_count_is_named():
    rng, x = states()
    counts = rng.poisson(np.exp(x))
    counts[50] = 90
    assert "row 50: 90 in '0' lies very far" in str(assimilated(counts, COUNTS, {"pf": PF}))


def test_a_poor_entry_is_blamed_beside_a_sound_one():
    rng, x = states()
    entries = {"kf": "kf", "wide": {"filter": "ekf", "inflation": 5.0}}
    found = assimilated(x + 0.3 * rng.normal(size=200), {"variance": 0.09}, entries)
    assert "of wide contradict the model" in found.warnings[0]
    assert "Those of kf pass" in found.warnings[0]
    assert [bool(note) for note in found.scores["note"]] == [False, True]


def test_a_filter_without_a_spread_is_tested_too():
    _, x = states()
    [warning] = assimilated(x, {"variance": 0.01}, {"deaf": "free-run"}).warnings
    assert "correlation of 0." in warning


def test_entries_with_one_fault_share_one_warning():
    rng, x = states()
    entries = {f"kf{i}": "kf" for i in range(9)}
    found = assimilated(x + rng.normal(size=200), {"variance": 30.0}, entries)
    [warning] = found.warnings
    assert "kf0, kf1, kf2 and 6 other entries contradict" in warning
    assert str(found).count("contradict") == 2


def test_a_broken_sampler_costs_only_the_tests():
    def sampler(x, rng):
        if len(x) == 1000:
            raise MemoryError
        return x + rng.standard_normal(x.shape)

    law = {"kind": "python", "sampler": sampler, "vectorised": True}
    law["log_likelihood"] = lambda y, x: stats.norm.logpdf(y - x)
    row = assimilated(np.zeros(5), {"law": law}, {"pf": PF}).scores.iloc[0]
    assert "innovations are not tested" in row["note"]
