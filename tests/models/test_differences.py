"""Numerical derivatives, against formulas, wherever the origin lies and whatever the units."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filterbench.models import FunctionModel, Lorenz63
from filterbench.models.derivatives.finite_differences import directional_derivative

BEACONS = np.array([[0.0, 0.0], [20.0, 0.0], [0.0, 20.0]])
DRIFT = np.array([[1.0, 0.1], [0.0, 1.0]])
# Each has a function, its Jacobian, and a point.
CASES = {
    "ranges": (
        lambda x: np.linalg.norm(x[..., None, :] - BEACONS, axis=-1),
        lambda x: (x - BEACONS) / np.linalg.norm(x - BEACONS, axis=1)[:, None],
        [8.0, 6.0],
    ),
    "pendulum": (
        lambda x: x + 0.1 * np.stack([x[..., 1], -np.sin(x[..., 0])], axis=-1),
        lambda x: np.array([[1, 0.1], [-0.1 * np.cos(x[0]), 1]]),
        [0.7, 0.0],
    ),
    "bump": (
        lambda x: np.exp(-(x**2)),
        lambda x: np.diag(-2 * x * np.exp(-(x**2))),
        [0.5, -1.0],
    ),
    "drift": (lambda x: x @ DRIFT.T, lambda x: DRIFT, [0.0, 0.0]),
    "ramp": (lambda x: np.maximum(x, 0), lambda x: np.diag(1.0 * (x > 0)), [0.01, -0.01]),
}


@pytest.mark.parametrize("name", CASES)
@given(
    origin=st.sampled_from([0.0, 1e3, -5.4e6, 1e8]),
    powers=st.tuples(st.integers(-12, 12), st.integers(-12, 12)),
    doubt=st.sampled_from([1e-3, 1.0, 1e4]),
)
def test_origin_and_units_change_no_derivative(name, origin, powers, doubt):
    function, jacobian, point = CASES[name]
    units, moves = 10.0 ** np.array(powers), name in ("pendulum", "drift")

    def moved(x):
        value = function(x / units - origin)
        return (value + origin) * units if moves else value

    state = (np.array(point) + origin) * units
    found = directional_derivative(moved, state, np.diag(units), doubt * units)
    found = found / units if moves else found
    np.testing.assert_allclose(found.T, jacobian(np.array(point)), atol=3e-6 + 1e-12 * abs(origin))


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1e6])
def test_without_scales_the_step_is_still_found(unit):
    function, jacobian, point = CASES["pendulum"]
    model = FunctionModel(2, step=lambda x: unit * function(x / unit))
    found = model.tangent(unit * np.array(point), np.eye(2), 1)[1]
    np.testing.assert_allclose(found.T, jacobian(np.array(point)), atol=1e-5)


@pytest.mark.parametrize("position", [0.0, 100.0, 1e4, 1e6])
@pytest.mark.parametrize("matrix", [DRIFT.astype(np.float32), DRIFT], ids=["whole", "input"])
def test_single_precision(position, matrix):
    model = FunctionModel(2, step=lambda x: matrix @ x.astype(np.float32))
    found = model.tangent(np.array([position + 0.3, 1.1]), np.eye(2), 1)[1]
    np.testing.assert_allclose(found.T, DRIFT, atol=1e-4)


def test_a_curved_function_in_single_precision():
    function, jacobian, _ = CASES["pendulum"]
    model = FunctionModel(2, step=lambda x: function(x.astype(np.float32)))
    for state in np.random.default_rng(0).normal(size=(30, 2)):
        found = model.tangent(state, np.eye(2), 1)[1]
        np.testing.assert_allclose(found.T, jacobian(state), atol=1e-3)


def test_a_step_outside_the_domain_is_no_error():
    model = FunctionModel(2, step=lambda x: [math.sqrt(x[0]), x[1]])
    found = model.tangent(np.array([1e-8, 1.0]), np.eye(2), 1)[1]
    np.testing.assert_allclose(found, np.diag([5000, 1]), rtol=1e-6)


def test_a_given_jacobian_goes_through_runge_kutta():
    def tendency(s):
        x, y, z = s
        return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]

    def jacobian(s):
        x, y, z = s
        return [[-10, 10, 0], [28 - z, -1, -x], [y, x, -8 / 3]]

    state, model = (
        np.array([1.0, 2.0, 20.0]),
        FunctionModel(3, None, tendency, 0.01, jacobian=jacobian),
    )
    for found, exact in zip(
        *(m.tangent(state, np.eye(3), 9) for m in (model, Lorenz63())), strict=True
    ):
        np.testing.assert_allclose(found, exact, rtol=1e-11)
