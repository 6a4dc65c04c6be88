"""Prediction-error sampling, the reduced gain and its adaptation, against independent algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from filterbench.filters.adaptive.pef import APEF, FOAF, NAF, PEF
from filterbench.filters.adaptive.prediction_errors import offline_samples
from filterbench.models import Linear, Lorenz63, Lorenz96, Problem
from filterbench.models.covariance import as_covariance
from filterbench.models.initial_law import InitialLaw
from filterbench.models.numerics.streams import Streams
from filterbench.models.observations.operators import MatrixOperator
from filterbench.models.observations.sensors import Network, Sensor
from filterbench.models.system import System

VEHICLE = np.array([[1.0, 0.1], [0.0, 1.0]])
MIXING = np.array([[0.9, 0.3, 0.0], [-0.2, 0.8, 0.1], [0.1, 0.0, 0.7]])
TWO_ROWS = np.array([[1.0, 0.5, 0.0], [0.0, -1.0, 2.0]])
CORRELATED = np.array([[1.0, 0.4], [0.4, 2.0]])


def build(kind, model, H, R, Q=0.0, mean=0.0, steps=1, seeds=(0,), **parameters):
    size = model.size
    law = InitialLaw(np.broadcast_to(mean, size), as_covariance(1.0, size))
    network = Network([Sensor(MatrixOperator(H), as_covariance(R, len(H)))], size)
    system = System(model, steps, as_covariance(Q, size), network, lambda: law)
    problem = Problem(system, law.centred_on(np.tile(law.mean, (len(seeds), 1))))
    return kind(problem, Streams.from_seeds(seeds), **parameters)


def cycle(running, observation, present=None):
    running.problem.begin_cycle(present)
    running.predict()
    running.update(observation)


def twin_errors(running, cycles):
    rng, problem = np.random.default_rng(1), running.problem
    truth, errors = running.mean + 0.1, []
    for _ in range(cycles):
        truth = problem.system.forecast(truth, rng)
        cycle(running, problem.sensor.sample(rng, truth))
        errors.append(running.mean - truth)
    return np.array(errors)


def last_samples(model, state, first, iterations, amplitude=1.0):
    *_, samples = offline_samples(
        lambda x: model.advance(x, 1), state[None], first[None], amplitude, iterations
    )
    return samples[0]


def test_samples_turn_to_the_dominant_schur_vectors():
    rng = np.random.default_rng(0)
    basis = rng.standard_normal((5, 5))
    matrix = basis @ np.diag([1.1, -1.0, 0.5, 0.3, 0.1]) @ np.linalg.inv(basis)
    _, schur, count = linalg.schur(matrix, sort=lambda real, _: abs(real) > 0.9)
    samples = last_samples(Linear(matrix), np.zeros(5), rng.standard_normal((count, 5)), 60)
    assert linalg.subspace_angles(samples.T, schur[:, :count]).max() < 1e-9


def test_the_vehicles_samples_approach_the_printed_limit():
    samples = last_samples(Linear(VEHICLE), np.zeros(2), np.array([[1.0, 1], [1, -1]]), 5000)
    assert_allclose(samples.T, [[1, -0.1], [0, -1]], atol=3e-3)


def test_a_nonlinear_sample_follows_the_tangent():
    model, state, first = Lorenz63(), np.array([1.0, 2.0, 20.0]), np.ones((1, 3))
    sample = last_samples(model, state, first, 300, amplitude=1e-6)
    assert linalg.subspace_angles(sample.T, model.tangent(state, first, 300)[1].T)[0] < 1e-5


@pytest.mark.parametrize("R", [CORRELATED, np.zeros((2, 2))])
def test_with_the_riccati_covariance_the_pef_is_the_steady_kalman_filter(R):
    forecast = linalg.solve_discrete_are(MIXING.T, TWO_ROWS.T, np.eye(3), R)
    gain = forecast @ TWO_ROWS.T @ np.linalg.inv(TWO_ROWS @ forecast @ TWO_ROWS.T + R)
    start = linalg.cholesky(forecast).tolist()
    pef = build(PEF, Linear(MIXING), TWO_ROWS, R, Q=1.0, sampling="offline", start=start)
    cycle(pef, np.array([[1.0, -2.0]]))
    assert_allclose(pef.mean[0], gain @ [1, -2])
    analysis = forecast - gain @ TWO_ROWS @ forecast
    assert_allclose(pef.diagnostics["steady_rms"][0], np.sqrt(analysis.diagonal()))


def test_the_exact_steady_error_is_the_simulated_one():
    naf = build(NAF, Linear(MIXING), TWO_ROWS, CORRELATED, Q=0.5, seeds=range(200), amplitude=0.3)
    errors = twin_errors(naf, 500)[50:]
    exact = (naf.diagnostics["steady_rms"] ** 2).mean(axis=0)
    assert_allclose((errors**2).mean(axis=(0, 1)), exact, rtol=0.04)


def test_a_missing_observation_uses_the_reduced_operator():
    full = build(NAF, Linear(MIXING), TWO_ROWS, CORRELATED)
    reduced = build(NAF, Linear(MIXING), TWO_ROWS[1:], 2.0)
    cycle(full, np.array([[3.0]]), np.array([False, True]))
    cycle(reduced, np.array([[3.0]]))
    assert_allclose(full.mean, reduced.mean)


def test_averaged_samples_give_the_mean_of_their_covariances():
    options = {"vectors": 1, "sampling": "offline"}
    each = [
        build(PEF, Linear(MIXING), TWO_ROWS, 1.0, iterations=i, **options).samples[0]
        for i in range(3, 8)
    ]
    [root] = build(PEF, Linear(MIXING), TWO_ROWS, 1.0, iterations=7, averaged=5, **options).samples
    assert_allclose(root.T @ root, np.mean([rows.T @ rows for rows in each], axis=0))


def gradient_by_adjoint(samples, observations, depth):
    """∇θ of the last squared innovation at θ = 1, by the backward equation, and the mean cost."""
    observed = TWO_ROWS @ samples.T
    reduced = observed.T @ np.linalg.inv(observed @ observed.T + CORRELATED)
    gain, state, innovations = samples.T @ reduced, np.zeros(3), []
    for observation in observations:
        innovations.append(observation - TWO_ROWS @ MIXING @ state)
        state = MIXING @ state + gain @ innovations[-1]
    adjoint, gradient = -2 * TWO_ROWS.T @ innovations[-1], 0
    for innovation in innovations[-2::-1][:depth]:
        adjoint = MIXING.T @ adjoint
        gradient += (samples @ adjoint) * (reduced @ innovation)
        adjoint = (np.eye(3) - gain @ TWO_ROWS).T @ adjoint
    return gradient / np.mean(np.square(innovations).sum(axis=1))


@pytest.mark.parametrize(("depth", "reach"), [(1, 1), (4, 2), (100, 6)])
@pytest.mark.parametrize(
    ("adaptation", "runs", "error"), [("adjoint", 1, 1e-5), ("spsa", 4000, 0.1)]
)
def test_the_gradient_is_that_of_the_adjoint_equation(depth, reach, adaptation, runs, error):
    observations = np.random.default_rng(2).standard_normal((7, 2))
    options = {"adaptation": adaptation, "depth": depth, "rate": 1e-7, "start": MIXING.tolist()}
    foaf = build(FOAF, Linear(MIXING), TWO_ROWS, CORRELATED, seeds=range(runs), **options)
    for observation in observations:
        before = foaf.theta
        cycle(foaf, np.tile(observation, (runs, 1)))
    found = (before - foaf.theta).mean(axis=0) / (1e-7 / 57**0.602)
    expected = gradient_by_adjoint(foaf.samples[0], observations, reach)
    assert np.linalg.norm(found - expected) < error * np.linalg.norm(expected)


@pytest.mark.parametrize("adaptation", ["spsa", "adjoint"])
def test_adaptation_finds_the_kalman_gain(adaptation):
    """For a random walk with Q = R the Kalman gain is 0.618; this filter starts from 0.5."""
    options = {"adaptation": adaptation, "depth": 50, "rate": 0.3, "seeds": range(32)}
    foaf = build(FOAF, Linear([[1.0]]), [[1.0]], 1.0, Q=1.0, **options)
    twin_errors(foaf, 2000)
    assert foaf.diagnostics["gain"].mean() == pytest.approx((np.sqrt(5) - 1) / 2, abs=0.02)


def test_spsa_costs_two_more_runs_at_any_depth():
    foaf = build(FOAF, Linear(MIXING), TWO_ROWS, 1.0, depth=20, iterations=0)
    twin_errors(foaf, 30)
    assert foaf.problem.evaluations == 30 + 2 * 29


@pytest.mark.parametrize("kind", [PEF, APEF])
def test_online_samples_track_lorenz_96(kind):
    model = Lorenz96(size=20)
    state = model.advance(8 + np.sin(np.arange(20.0)), 500)
    running = build(kind, model, np.eye(20), 1.0, mean=state, vectors=12, amplitude=0.6)
    assert np.sqrt((twin_errors(running, 600)[100:] ** 2).mean()) < 0.5


@pytest.mark.parametrize("adaptation", ["none", "spsa", "adjoint"])
def test_a_replicate_ignores_a_diverged_neighbour(adaptation):
    alone, together = (
        build(PEF, Lorenz63(), TWO_ROWS, 1.0, mean=1.0, seeds=seeds, adaptation=adaptation, depth=3)
        for seeds in ([5], [4, 5])
    )
    for observation in np.random.default_rng(0).standard_normal((8, 1, 2)):
        cycle(alone, observation)
        cycle(together, np.concatenate([np.nan * observation, observation]))
    assert_array_equal(alone.mean[0], together.mean[1])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"vectors": 4}, "must not exceed the 3"),
        ({"start": [[1.0, 0.0]]}, "a row of 3 numbers"),
        ({"start": []}, "a row of 3 numbers"),
        ({"start": [[1.0, 0, 0], [2.0, 0, 0]]}, "linearly independent"),
        ({"averaged": 2, "iterations": 5}, "offline"),
    ],
)
def test_impossible_parameters_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        build(PEF, Linear(MIXING), TWO_ROWS, 1.0, **parameters)
