"""Each compiled kernel against its plain form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import sqrtm

from filterbench.filters.ensemble.kalman_bucy import step_sizes
from filterbench.filters.numerics import decompositions, resampling, sampling
from filterbench.filters.numerics.ensembles import (
    gain_times,
    join,
    split,
    sums_of_squares,
    weighted_anomalies,
)
from filterbench.filters.numerics.pseudo_time import integrate_plainly, integrate_small
from filterbench.filters.numerics.transforms import analysis_by_svd, square_root_analysis
from filterbench.models.covariance import as_covariance
from filterbench.models.localisation import gaspari_cohn
from filterbench.models.numerics.streams import Streams

SIZES, SEEDS = st.integers(1, 35), st.integers(0, 999)
SCHEMES = ["multinomial", "systematic", "stratified", "residual"]


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


@given(st.integers(2, 35), SIZES, SIZES, st.floats(-4, 7), SEEDS)
def test_newton_schulz_equals_the_svd_at_any_conditioning(members, size, quantities, power, seed):
    anomalies, innovation = normal(seed, 3, members, size), normal(seed + 1, 3, quantities)
    observed = normal(seed + 2, 3, members, quantities) * 10**power
    arguments = anomalies, observed, innovation
    for ours, plain in zip(
        square_root_analysis(*arguments), analysis_by_svd(*arguments), strict=True
    ):
        np.testing.assert_allclose(ours, plain, atol=1e-8)


@pytest.mark.parametrize("width", np.geomspace(1e-9, 30, 40))
def test_the_inverse_root_is_right_to_rounding_wherever_its_series_begins(width):
    # One observation puts an eigenvalue at each end of the interval that the method assumes.
    direction = normal(0, 1, 9, 1) / np.linalg.norm(normal(0, 9))
    found = square_root_analysis(np.eye(9)[None], np.sqrt(width) * direction, np.zeros((1, 1)))[1]
    exact = np.eye(9) + (1 / np.sqrt(1 + width) - 1) * direction @ direction.mT
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-14)


@given(st.integers(1, 20), SIZES, SEEDS)
def test_the_moments_of_an_ensemble_are_numpys(members, size, seed):
    ensemble, weights = normal(seed, 2, members, size), normal(seed + 1, 2, members) ** 2
    mean, anomalies = split(ensemble)
    np.testing.assert_allclose(mean, ensemble.mean(axis=1), atol=1e-14)
    np.testing.assert_allclose(join(mean, anomalies), ensemble, atol=1e-14)
    found = sums_of_squares(weighted_anomalies(ensemble, mean, weights))
    np.testing.assert_allclose(found, (weights[..., None] * anomalies**2).sum(axis=1))


def test_the_svd_form_is_the_symmetric_square_root():
    anomalies, observed, innovation = normal(0, 1, 6, 4), normal(1, 1, 6, 3), normal(2, 1, 3)
    inverse = np.linalg.inv(np.eye(6) + observed[0] @ observed[0].T)
    shift, analysed = analysis_by_svd(anomalies, observed, innovation)
    np.testing.assert_allclose(analysed[0], sqrtm(inverse) @ anomalies[0])
    np.testing.assert_allclose(shift[0], inverse @ observed[0] @ innovation[0] @ anomalies[0])


@given(SIZES, SEEDS)
def test_the_whitener_inverts_the_cholesky_factor(size, seed):
    factor = normal(seed, 3, size, size + 3)
    matrices = factor @ factor.mT
    expected = np.linalg.inv(np.linalg.cholesky(matrices))
    np.testing.assert_allclose(decompositions.whitener(matrices), expected, atol=1e-9)
    np.testing.assert_allclose(decompositions.symmetrise(expected), (expected + expected.mT) / 2)


@given(st.integers(2, 12), st.integers(0, 12), SEEDS)
def test_a_singular_covariance_has_a_root(size, rank, seed):
    factor = normal(seed, 2, size, min(rank, size - 1))
    root = decompositions.covariance_root(factor @ factor.mT)
    np.testing.assert_allclose(root.mT @ root, factor @ factor.mT, atol=1e-8)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_spoiled_replicate_leaves_the_next_one_alone(bad):
    good = normal(0, 2, 9, 9)
    spoiled = good.copy()
    spoiled[0, 2, 2] = bad
    for function in (
        lambda x: decompositions.whitener(x @ x.mT),
        lambda x: decompositions.svd(x)[1],
        lambda x: decompositions.eigh(x @ x.mT)[0],
        lambda x: square_root_analysis(x, x, x[:, 0])[1],
        lambda x: sampling.rotate_anomalies(Streams.from_seeds([0, 1]), x),
    ):
        before = function(good)
        with np.errstate(all="ignore"):
            found = function(spoiled)
            function(spoiled[::-1])
        np.testing.assert_array_equal(found[1], function(good)[1])
        np.testing.assert_array_equal(function(good), before)  # nor does the next call feel it
        assert not np.isfinite(found[0]).all()


@given(st.integers(2, 12), st.integers(1, 12), SEEDS)
def test_both_routes_to_the_gain_give_kalmans(members, size, seed):
    ensemble = normal(seed, 2, members, size)
    mean, anomalies = split(ensemble)
    np.testing.assert_allclose(mean, ensemble.mean(axis=1), atol=1e-14)
    np.testing.assert_allclose(join(mean, anomalies), ensemble, atol=1e-14)
    noise, innovations = as_covariance(np.eye(size) + 0.3, size), normal(seed + 1, 2, 4, size)
    covariance = 0.4 * anomalies.mT @ anomalies
    expected = innovations @ np.linalg.solve(covariance + noise.matrix, covariance)
    np.testing.assert_allclose(
        gain_times(innovations, anomalies, anomalies, 0.4, noise), expected, atol=1e-10
    )


@given(st.integers(2, 8), st.integers(1, 9), st.booleans(), SEEDS)
def test_the_compiled_pseudo_time_steps_equal_the_plain_ones(members, quantities, stable, seed):
    joint, innovation = (
        normal(seed, 11, members, quantities + 3) / 3,
        normal(seed + 1, 11, quantities),
    )
    arguments = joint, innovation, step_sizes(9, "stable"), stable
    for ours, plain in zip(integrate_small(*arguments), integrate_plainly(*arguments), strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-12)


def test_rotations_keep_the_mean_and_are_uniform():
    centring = np.eye(5) - 1 / 5
    turned = sampling.rotate_anomalies(
        Streams.from_seeds(range(4000)), np.tile(centring, (4000, 1, 1))
    )
    np.testing.assert_allclose(turned.mT @ turned - centring, 0, atol=1e-13)
    np.testing.assert_allclose(turned.sum(axis=1), 0, atol=1e-13)
    reference = stats.ortho_group(4, seed=0).rvs(4000).trace(axis1=1, axis2=2)
    assert stats.ks_2samp(turned.trace(axis1=1, axis2=2), reference).pvalue > 0.001
    assert np.abs(turned.mean(axis=0)).max() < 0.03


@given(st.integers(1, 4), st.integers(1, 4), st.integers(0, 5), SEEDS)
def test_an_exact_sample_has_its_moments_and_meets_its_constraints(rank, count, spare, seed):
    members = rank + count + 1 + spare
    root, constraints = normal(seed, 2, rank, 5), normal(seed + 1, 2, members, count)
    draws = sampling.exact_sample(Streams.from_seeds([seed, 1]), root, members, constraints)
    np.testing.assert_allclose(draws.mean(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(draws.mT @ draws / members, root.mT @ root, atol=1e-12)
    np.testing.assert_allclose(draws.mT @ constraints, 0, atol=1e-11)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_resampling_gives_n_times_the_weight_on_average(scheme):
    weights = np.tile([0.55, 0.3, 0.15], (20_000, 1))
    chosen = resampling.ancestors(Streams.from_seeds(range(20_000)), weights, scheme)
    counts = (chosen[..., None] == np.arange(3)).sum(axis=1)
    np.testing.assert_allclose(counts.mean(axis=0), 3 * weights[0], atol=0.025)
    if scheme == "multinomial":
        np.testing.assert_allclose(counts.var(axis=0), 3 * weights[0] * (1 - weights[0]), rtol=0.05)
    else:
        assert counts[:, 0].min() == 1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_resampling_never_picks_a_particle_without_weight(scheme):
    weights = np.array([[0, 0.5, 0.5, 0], [0, 0, 1.0, 0], [0.25, 0.25, 0.25, 0.25]])
    chosen = resampling.ancestors(Streams.from_seeds(range(3)), weights, scheme)
    assert (np.take_along_axis(weights, chosen, axis=1) > 0).all()


def test_log_weights_far_below_zero_are_normalised():
    weights, logs = resampling.normalise_weights(np.array([[-1000.0, -1001.0, -5000.0]]))
    np.testing.assert_allclose(weights, [[1 / (1 + np.exp(-1)), 1 / (1 + np.e), 0]])
    assert np.isfinite(logs).all()


def test_the_taper_is_gaspari_and_cohns_polynomial():
    r = np.array([1.2, 1.7])
    far = 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * r)
    found = gaspari_cohn(3 * np.array([0, 0.5, 1, *r, 2, 5]), 3)
    np.testing.assert_allclose(found, [1, 263 / 384, 5 / 24, *far, 0, 0], atol=1e-14)
