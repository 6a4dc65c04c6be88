"""The ensemble score filter, against its equations and the values of a separate prototype."""

import tracemalloc

import numpy as np
import pytest

from filterbench.filters import BUILT_IN
from filterbench.models import Problem, Streams
from filterbench.spec.building.system import system_of
from filterbench.spec.schema.experiment import Setting

H = np.array([[1.0, -0.5, 0.0], [0.2, 0.0, 2.0]])
CORRELATED = [[0.5, 0.2], [0.2, 0.8]]


def started(observations, size=3, seeds=(0, 1), **parameters):
    tables = {"model": {"kind": "linear", "transition": np.eye(size).tolist()}}
    tables["initial"] = {"variance": 1.0}
    system = system_of(Setting.model_validate(tables | {"observations": observations}))
    problem = Problem(system, system.initial.centred_on(np.zeros((len(seeds), size))))
    problem.begin_cycle()
    return BUILT_IN["ensf"](problem, Streams.from_seeds(seeds), **parameters)


def plain_analysis(forecast, y, h, jacobian, R, rng, steps, limit):
    """One replicate, member by member, with ε_α = 0.4 and ε_β = 0.05."""
    z = rng.standard_normal((1, *forecast.shape))[0]
    z, dt = (z - z.mean(axis=0)) / z.std(axis=0, ddof=1), 1 / steps
    for t in np.linspace(1, 0, steps + 1)[:-1]:
        alpha, variance = 1 - 0.6 * t, 0.05 + 0.95 * t
        f = -0.6 / alpha
        g = np.sqrt(0.95 - 2 * f * variance)
        for i, noise in enumerate(rng.standard_normal((1, *forecast.shape))[0]):
            gradient = jacobian(z[i]).T @ np.linalg.solve(R, y - h(z[i]))
            score = (alpha * forecast[i] - z[i]) / variance + (1 - t) * gradient
            z[i] += g * np.sqrt(dt) * noise - dt * (f * z[i] - g**2 * score.clip(-limit, limit))
    return z


def diagonal(derivative):
    return lambda x: np.diag(derivative(x))


@pytest.mark.parametrize(
    ("observations", "h", "jacobian"),
    [
        ({"indices": [2, 0]}, lambda x: x[[2, 0]], lambda _: np.eye(3)[[2, 0]]),
        ({"matrix": H.tolist(), "variance": CORRELATED}, lambda x: H @ x, lambda _: H),
        ({"operator": "arctan"}, np.arctan, diagonal(lambda x: 1 / (1 + x**2))),
        ({"operator": "square"}, lambda x: x**2 / 20, diagonal(lambda x: x / 10)),
        (
            {"function": lambda x: np.sin(x) @ H.T, "vectorised": True},
            lambda x: H @ np.sin(x),
            lambda x: H * np.cos(x),
        ),
    ],
)
def test_an_analysis_follows_the_equations(observations, h, jacobian):
    parameters = {"members": 5, "steps": 20, "eps_alpha": 0.4, "eps_beta": 0.05, "score_limit": 4}
    running = started({"variance": 0.3} | observations, **parameters)
    running.rng, forecasts, R = Streams.from_seeds([7, 8]), running.ensemble, running.problem.R
    y = np.random.default_rng(0).normal(size=(2, len(R)))
    running.update(y)
    for r, seed in enumerate([7, 8]):
        rng = Streams.from_seeds([seed])
        expected = plain_analysis(forecasts[r], y[r], h, jacobian, R, rng, 20, 4)
        np.testing.assert_allclose(running.ensemble[r], expected, atol=1e-6)


def test_it_is_not_bayes_rule():
    running = started({"variance": 1.0}, size=1, seeds=[0], members=40_000)
    running.update(np.ones((1, 1)))
    assert running.mean.item() == pytest.approx(0.07, abs=0.02)  # the posterior has 0.5
    assert running.ensemble.var() == pytest.approx(0.89, abs=0.03)  # and 0.5


def test_a_diverged_replicate_leaves_the_other_alone():
    clean, spoilt = (started({"variance": 1.0}, steps=5) for _ in range(2))
    spoilt.mean[0] = np.nan
    for running in (clean, spoilt):
        running.update(np.ones((2, 3)))
    assert np.isnan(spoilt.mean[0]).all()
    np.testing.assert_array_equal(spoilt.ensemble[1], clean.ensemble[1])


def test_it_forms_no_matrix_of_the_states_size():
    size = 4000
    tables = {"model": {"kind": "lorenz96", "size": size}, "initial": {"variance": 1.0}}
    tables["observations"] = {"operator": "arctan", "variance": 1.0}
    system = system_of(Setting.model_validate(tables))
    problem = Problem(system, system.initial.centred_on(np.zeros((1, size))))
    running = BUILT_IN["ensf"](problem, Streams.from_seeds([0]), members=3, steps=2)
    tracemalloc.start()
    running.update(np.zeros((1, size)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size**2
