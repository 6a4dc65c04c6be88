import numpy as np
import pytest
from numpy.testing import assert_allclose

from filterbench.models import Problem, Unsuitable
from filterbench.spec.building.system import system_of
from filterbench.spec.schema.experiment import Setting


def problem_of(model, **observations):
    setup = Setting(model=model, observations={"variance": 1.0} | observations)
    return Problem(system_of(setup))


def sampled_noise(problem, state):
    forecasts = problem.forecast(np.tile(state, (200_000, 1)), np.random.default_rng(0))
    return np.cov(forecasts.T)


def test_q_of_a_linear_model_allows_for_noise_at_each_step():
    model = {"kind": "linear", "transition": [[1, 0.5], [0, 0.7]], "noise": [0.0, 2.0]}
    problem = problem_of(model | {"noise_at": "step"}, every=4)
    assert_allclose(problem.Q, sampled_noise(problem, np.ones(2)), rtol=0.02)
    assert_allclose(problem.Q, problem.propagate(np.ones(2), np.zeros((2, 2)))[1])
    assert_allclose(problem_of(model, every=4).Q, np.diag([0, 2]))


def test_noise_along_a_nonlinear_cycle_is_the_covariance_of_forecasts():
    problem = problem_of({"kind": "lorenz63", "noise": 1e-4, "noise_at": "step"}, every=25)
    state = problem.initial_mean
    sampled = sampled_noise(problem, state)
    assert_allclose(problem.noise_along(state), sampled, atol=0.02 * sampled.max())
    assert not np.allclose(problem.Q, sampled, atol=0.2 * sampled.max())


def test_distances_go_the_short_way_round_and_follow_the_observations_present():
    problem = problem_of({"kind": "lorenz96", "size": 10}, indices=[1, 4, 9])
    problem.begin_cycle(np.array([True, False, True]))
    found = problem.distances(problem.positions, problem.observation_positions)
    assert found.T.tolist() == [[1, 0, 1, 2, 3, 4, 5, 4, 3, 2], [1, 2, 3, 4, 5, 4, 3, 2, 1, 0]]
    assert problem.distances(problem.positions[0], problem.observation_positions).tolist() == [1, 1]
    assert_allclose(problem.taper([0, 2, 4, 5], 2), [1, 5 / 24, 0, 0])


def test_indices_are_not_taken_for_positions():
    with pytest.raises(ValueError, match="rows of 1 coordinates"):
        problem_of({"kind": "lorenz96"}).distances(np.arange(40), np.arange(3))


def test_a_model_without_a_grid_declines_localisation():
    with pytest.raises(Unsuitable, match="no grid"):
        _ = problem_of({"kind": "lorenz63"}).positions


def test_a_frozen_copy_counts_for_its_owner_except_inside_without_counting():
    problem = problem_of({"kind": "linear", "transition": [[1, 0.5], [0, 0.7]]})
    frozen = problem.freeze()
    frozen.step(np.ones((3, 2)))
    frozen.count_evaluations(4)
    with frozen.without_counting():
        frozen.jacobian(np.ones(2))
        problem.step(np.ones(2))
    assert problem.evaluations == 7
