import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from filterbench.models import Gaussian, Laplace, Unsuitable
from filterbench.models.covariance import Diagonal, as_covariance
from filterbench.models.numerics.streams import Streams
from filterbench.models.observations.operators import Selection
from filterbench.models.observations.sensors import Network, Sensor


def test_uniform_draws_are_numpys_own():
    expected = [np.random.Generator(np.random.SFC64(seed)).random(50) for seed in (3, 4)]
    np.testing.assert_array_equal(Streams.from_seeds([3, 4]).random((2, 50)), expected)


def test_normal_draws_fit_the_normal_law_into_the_tails():
    draws = Streams.from_seeds(range(8)).standard_normal((8, 1_000_000)).ravel()
    tail = np.array([3.3, 3.65, 3.9, 4.3, np.inf])
    edges = np.concatenate([-tail[::-1], np.linspace(-3, 3, 601), tail])
    counts = np.histogram(draws, edges)[0]
    assert stats.chisquare(counts, len(draws) * np.diff(stats.norm.cdf(edges))).pvalue > 0.001
    assert abs(draws[1:] @ draws[:-1]) < 4 * np.sqrt(len(draws))


def test_a_stream_depends_on_neither_its_block_nor_the_size_of_the_draws():
    alone = Streams.from_seeds([7]).standard_normal((1, 3000))[0]
    block = Streams.from_seeds([5, 7, 9])
    block[np.array([0, 2])].standard_normal((2, 11))
    pieces = [block.standard_normal((3, 10, count))[1].ravel() for count in (1, 299)]
    np.testing.assert_array_equal(np.concatenate(pieces), alone)


@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 99))
def test_a_covariance_of_any_rank_is_kept_exactly(size, rank, seed):
    factor = np.random.default_rng(seed).normal(size=(rank, size))
    matrix = factor.T @ factor
    covariance = as_covariance(matrix, size)
    np.testing.assert_allclose(covariance.matrix, matrix, atol=1e-12)
    assert covariance.rank == min(rank, size)
    np.testing.assert_allclose(covariance.project(factor), factor @ matrix @ factor.T, atol=1e-9)
    if rank >= size:
        white = covariance.whiten(np.eye(size))
        np.testing.assert_allclose(white.T @ matrix @ white, np.eye(size), atol=1e-7)
        np.testing.assert_allclose(covariance.unwhiten(white), np.eye(size), atol=1e-7)


@pytest.mark.parametrize(
    ("value", "null"), [(0.0, [1, 1]), ([0.0, 1.0], [1, 0]), ([[1.0, 2.0], [2.0, 4.0]], [2, -1])]
)
def test_singular_noise_is_sampled_without_jitter(value, null):
    covariance = as_covariance(value, 2)
    draws = covariance.sample(Streams.from_seeds([0]), (1, 40_000))[0]
    assert np.abs(draws @ null).max() < 1e-12
    np.testing.assert_allclose(np.cov(draws.T), covariance.matrix, rtol=0.03)
    with pytest.raises(Unsuitable, match="R"):
        covariance.whiten(draws)


def test_a_variable_in_tiny_units_keeps_its_variance():
    matrix = np.array([[1e8, 1e-1], [1e-1, 1e-8]])
    np.testing.assert_allclose(as_covariance(matrix, 2).matrix, matrix, rtol=1e-10)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([[1, 2], [2, 1]], "eigenvalue -1"),
        ([[1e-6, 2e-5], [2e-5, 4e-6]], "indefinite"),
        ([[1, 0.5], [0.2, 1]], "not symmetric"),
        ([1, -2], "eigenvalue -2"),
        ([1, 2, 3], "shape"),
    ],
)
def test_what_is_no_covariance_is_refused(value, message):
    with pytest.raises(ValueError, match=message):
        as_covariance(value, 2)


@pytest.mark.parametrize(
    ("law", "exact"), [(Laplace(), stats.laplace(7, 1.5**0.5)), (Gaussian(), stats.norm(7, 3**0.5))]
)
def test_a_laws_draws_and_density_match_scipy(law, exact):
    sensor, states = Sensor(Selection([0]), Diagonal([3.0]), law), np.full((1, 20_000, 1), 7.0)
    draws = sensor.sample(Streams.from_seeds([1]), states)[0]
    assert stats.kstest(draws[:, 0], exact.cdf).pvalue > 0.001
    np.testing.assert_allclose(sensor.log_density(draws, states[0]), exact.logpdf(draws[:, 0]))


def test_a_shifting_network_wraps_round_the_state():
    network = Network([Sensor(Selection([0, 2]), Diagonal([1, 1]))], state_size=4, shift=1)
    seen = [network.at(cycle).operator(np.arange(4)).tolist() for cycle in range(1, 6)]
    assert seen == [[0, 2], [1, 3], [2, 0], [3, 1], [0, 2]]


@pytest.mark.parametrize("form", ["{:.4g}", "{:.5g}", "{:.8g}", "{:.8f}"])
def test_a_covariance_may_be_indefinite_by_its_printed_digits(form):
    notes = set()
    for push in np.random.default_rng(0).uniform(0.1, 3, (20, 3)):
        printed = [[float(form.format(entry)) for entry in row] for row in np.outer(push, push)]
        found = as_covariance(printed, 3)
        np.testing.assert_allclose(found.matrix, np.outer(push, push), rtol=0.01)
        notes.add("rounding" in found.note)
    assert True in notes


@pytest.mark.parametrize("excess", [1.001, 1.01, 1.1, 1.000001])
def test_more_than_rounding_is_refused(excess):
    with pytest.raises(ValueError, match="indefinite"):
        as_covariance([[1, excess], [excess, 1]], 2)
