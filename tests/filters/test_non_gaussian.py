"""The rank histogram filter, the LNETF and the local particle filter, against plain references."""

import numpy as np
import pytest
from scipy import stats

from filterbench.filters.ensemble.nonlinear_transform import root_times
from filterbench.filters.numerics.ensembles import split
from filterbench.filters.particle.local import ancestors_in_place, transported
from filterbench.models.localisation import gaspari_cohn
from filterbench.models.unsuitable import Unsuitable

NAMES = ["rhf", "lnetf", "local-pf"]
LAWS = {
    "gaussian": ({"variance": 0.5}, stats.norm(scale=np.sqrt(0.5))),
    "laplace": ({"law": "laplace", "variance": 0.5}, stats.laplace(scale=0.5)),
    "student": ({"law": {"kind": "student-t", "dof": 4}, "variance": 0.5}, stats.t(4, scale=0.5)),
}
SIZE = 12
Y = np.random.default_rng(0).normal(2, 1, (2, SIZE))


def scalar(**observations):
    return {
        "model": {"kind": "linear", "transition": [[1.0]]},
        "observations": observations,
        "initial": {"mean": 0.0, "variance": 1.0},
    }


def ring(**observations):
    return {
        "model": {"kind": "lorenz96", "size": SIZE},
        "observations": {"variance": 0.5, **observations},
        "initial": {"mean": 2.0, "variance": 1.0},
    }


def tapers(centres, places, halfwidth):
    apart = np.abs(np.subtract.outer(centres, places))
    return gaspari_cohn(np.minimum(apart, SIZE - apart), halfwidth)


def normalised(logs):
    weights = np.exp(logs)
    return weights / weights.sum(axis=0)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_rhf_gives_the_values_of_a_separate_prototype_in_either_tail(build_filter, sign):
    running = build_filter("rhf", scalar(variance=1.0), replicates=1, members=4)
    running.mean, running.anomalies = split(sign * np.array([0.5, -1, 2, 0]).reshape(1, 4, 1))
    running.update(np.array([[sign * 1.5]]))
    expected = [1.907651, 0.253371, 2.513598, 0.972477]
    np.testing.assert_allclose(sign * running.ensemble.ravel(), expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("law", LAWS)
def test_one_analysis_is_bayes_rule_under_the_problems_own_law(build_filter, name, law):
    observations, errors = LAWS[law]
    running = build_filter(name, scalar(**observations), replicates=1, members=1000)
    prior = stats.norm.ppf((np.arange(1000) + 0.5) / 1000).reshape(1, -1, 1)
    if name == "local-pf":
        running.ensemble = prior
    else:
        running.mean, running.anomalies = split(prior)
    running.update(np.array([[1.5]]))
    x = np.linspace(-8, 8, 4001)
    posterior = normalised(stats.norm.logpdf(x) + errors.logpdf(1.5 - x))
    mean = posterior @ x
    # The three laws' means differ by 0.02 or more.
    assert running.mean[0, 0] == pytest.approx(mean, abs=0.01)
    assert running.ensemble.var() == pytest.approx(posterior @ (x - mean) ** 2, rel=0.04)


def test_the_rhf_regresses_its_moves_with_the_taper(build_filter):
    running = build_filter("rhf", ring(indices=[1]), halfwidth=2)
    prior = running.ensemble[0]
    running.update(Y[:, :1])
    moves = running.ensemble[0] - prior
    slopes = np.cov(prior.T)[1] / prior[:, 1].var(ddof=1) * tapers(1, np.arange(SIZE), 2)
    assert np.abs(moves[:, 1]).max() > 0.1
    np.testing.assert_allclose(moves, np.outer(moves[:, 1], slopes), atol=1e-12)


def test_the_rhf_takes_two_observations_as_one_after_the_other(build_filter):
    both, first, second = (
        build_filter("rhf", ring(indices=indices), halfwidth=2) for indices in ([1, 2], [1], [2])
    )
    both.update(Y[:, :2])
    first.update(Y[:, :1])
    second.mean, second.anomalies = first.mean, first.anomalies
    second.update(Y[:, 1:2])
    np.testing.assert_allclose(both.ensemble, second.ensemble, atol=1e-12)


@pytest.mark.parametrize("unevenness", [0, 1, 10, 1000])
@pytest.mark.parametrize("members", [2, 12, 100])
def test_the_quadrature_gives_the_symmetric_root(members, unevenness):
    weights = np.exp(-unevenness * np.random.default_rng(1).random(members) / 2)
    weights /= weights.sum()
    values, vectors = np.linalg.eigh(np.diag(weights) - np.outer(weights, weights))
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    np.testing.assert_allclose(root_times(weights[None], np.eye(members)), root, atol=1e-6, rtol=0)


@pytest.mark.parametrize("patch", [1, 3])
def test_the_lnetf_has_the_moments_of_each_patchs_weights(build_filter, patch):
    observations, errors = LAWS["laplace"]
    running = build_filter("lnetf", ring(stride=2, **observations), halfwidth=2, patch=patch)
    prior, y = running.ensemble[1], Y[:, ::2]
    running.update(y)
    centres = np.arange(SIZE) // patch * patch + (patch - 1) / 2
    taper = tapers(np.arange(0, SIZE, 2), centres, 2)
    weights = normalised(errors.logpdf(y[1] - prior[:, ::2]) @ taper)
    mean = (weights * prior).sum(axis=0)
    np.testing.assert_allclose(running.ensemble[1].mean(axis=0), mean, atol=1e-12)
    variances = (weights * (prior - mean) ** 2).sum(axis=0)
    np.testing.assert_allclose(running.ensemble[1].var(axis=0), variances, atol=1e-5)


@pytest.mark.parametrize("halfwidth", [None, 2])
@pytest.mark.parametrize("hybrid", [0, 0.25])
def test_the_hybrid_is_an_netf_and_then_an_letkf_that_share_the_precision(
    build_filter, halfwidth, hybrid
):
    shared = {"halfwidth": halfwidth, "rotate": False}
    running = build_filter("lnetf", ring(), hybrid=hybrid, **shared)
    second = build_filter("letkf", ring(variance=0.5 / (1 - hybrid)), **shared)
    if hybrid:
        first = build_filter("lnetf", ring(variance=0.5 / hybrid), **shared)
        first.update(Y)
        second.mean, second.anomalies = first.mean, first.anomalies
    second.update(Y)
    running.update(Y)
    np.testing.assert_allclose(running.ensemble, second.ensemble, atol=1e-10)


def test_without_a_halfwidth_the_local_pf_copies_whole_particles_and_has_the_pfs_mean(build_filter):
    running, plain = (build_filter(name, ring(variance=9.0)) for name in ("local-pf", "pf"))
    prior = running.ensemble[0]
    running.update(Y)
    plain.update(Y)
    np.testing.assert_allclose(running.mean, plain.mean, atol=1e-12)
    copies = (running.ensemble[0][:, None] == prior).all(axis=-1).sum(axis=0)
    assert copies.sum() == 100
    assert np.abs(copies - 100 * plain.weights[0]).max() < 1


def test_the_local_pf_weights_each_variable_by_its_tapered_likelihood(build_filter):
    observations, errors = LAWS["student"]
    running = build_filter("local-pf", ring(**observations), halfwidth=2, resampling="transport")
    prior, places = running.ensemble[1], np.arange(SIZE)
    running.update(Y)
    weights = normalised(errors.logpdf(Y[1] - prior) @ tapers(places, places, 2))
    for found in running.mean[1], running.ensemble[1].mean(axis=0):
        np.testing.assert_allclose(found, (weights * prior).sum(axis=0), atol=1e-12)


def test_the_jitter_is_relative_to_the_forecast_spread_and_is_added_once(build_filter):
    running = build_filter("local-pf", scalar(variance=0.1), members=5000, bandwidth=0.3)
    running.ensemble = 4 * running.ensemble
    running.update(Y[:, :1])
    analysis = running.ensemble
    running.predict()
    forecast = running.ensemble
    assert (forecast - analysis).std() == pytest.approx(0.3 * 4, rel=0.03)
    running.predict()
    np.testing.assert_array_equal(running.ensemble, forecast)


def test_survivors_keep_their_slots():
    weights = np.array([[0.05, 0.5, 0.05, 0.4], [0.0, 0.0, 1.0, 0.0]])
    chosen = ancestors_in_place(weights, np.array([[0.5], [0.0]]))
    assert chosen.tolist() == [[1, 1, 3, 3], [2, 2, 2, 2]]


def test_transport_averages_equal_parts_of_the_weighted_distribution():
    rng = np.random.default_rng(2)
    values, grains = rng.normal(size=(20, 6)), rng.multinomial(18, rng.dirichlet(np.ones(6)), 20)
    for row, counts, moved in zip(values, grains, transported(values, grains / 18), strict=True):
        expected = np.sort(np.repeat(row, counts)).reshape(6, 3).mean(axis=1)
        np.testing.assert_allclose(moved[row.argsort()], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "more"), [*((name, {}) for name in NAMES), ("local-pf", {"resampling": "transport"})]
)
def test_a_lost_replicate_stays_lost_and_harms_no_other(build_filter, name, more):
    block, alone = (build_filter(name, ring(), count, halfwidth=2, **more) for count in (2, 1))
    for y in np.where([[True], [False]], Y, np.nan), Y:
        for running in block, alone:
            with np.errstate(invalid="ignore"):
                running.predict()
                running.update(y[: len(running.mean)])
    assert np.isnan(block.mean[1]).all()
    np.testing.assert_array_equal(block.ensemble[0], alone.ensemble[0])


@pytest.mark.parametrize("name", NAMES)
def test_correlated_errors_cannot_be_localised(build_filter, name):
    setup = ring(indices=[0, 1], variance=[[1.0, 0.5], [0.5, 1.0]])
    with pytest.raises(Unsuitable, match="these are correlated"):
        build_filter(name, setup, halfwidth=2)


@pytest.mark.parametrize("name", ["rhf", "local-pf"])
def test_a_count_gives_its_own_variable_the_posterior_mean(build_filter, name):
    setup = ring() | {"observations": {"law": {"kind": "poisson", "log_mean": True}}}
    running = build_filter(name, setup, replicates=1, members=2000, halfwidth=0.4)
    prior, counts = running.ensemble[0], np.arange(1.0, SIZE + 1)
    running.update(counts[None])
    weights = normalised(stats.poisson.logpmf(counts, np.exp(prior)))
    np.testing.assert_allclose(running.mean[0], (weights * prior).sum(axis=0), atol=0.01)
