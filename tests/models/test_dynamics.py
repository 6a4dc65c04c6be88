import numpy as np
import pytest
from scipy.integrate import solve_ivp

from filterbench.models import (
    KuramotoSivashinsky,
    Linear,
    Lorenz63,
    Lorenz96,
    Model,
    lyapunov_exponents,
)

RNG = np.random.default_rng
MODELS = [
    Lorenz63(),
    Lorenz63(scheme="euler"),
    Lorenz96(4),
    Lorenz96(37),
    Lorenz96(9, scheme="euler", dt=0.01),
    KuramotoSivashinsky(33, 20.0),
    KuramotoSivashinsky(),
    Linear([[1.0, 0.1], [-0.2, 0.9]], [0.5, 1.0]),
]


def lorenz63(_, x):
    return [10 * (x[1] - x[0]), 28 * x[0] - x[1] - x[0] * x[2], x[0] * x[1] - 8 / 3 * x[2]]


def lorenz96(_, x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


def kuramoto(_, u):
    def derivative(field, order):
        return np.fft.irfft((2j * np.pi / 22 * np.arange(17)) ** order * np.fft.rfft(field), 32)

    return -derivative(u**2, 1) / 2 - derivative(u, 2) - derivative(u, 4)


@pytest.mark.parametrize(
    ("build", "tendency", "order", "steps"),
    [
        (Lorenz63, lorenz63, 4, 40),
        (lambda dt: Lorenz63(dt, "euler"), lorenz63, 1, 400),
        (lambda dt: Lorenz96(11, dt=dt), lorenz96, 4, 20),
        (lambda dt: Lorenz96(11, dt=dt, scheme="euler"), lorenz96, 1, 400),
        (lambda dt: KuramotoSivashinsky(32, 22.0, dt), kuramoto, 4, 16),
    ],
)
def test_steps_converge_to_scipys_solution_at_their_order(build, tendency, order, steps):
    start = 2 * np.sin(2 * np.pi * np.arange(build(1).size) / build(1).size + 1) + 1
    exact = solve_ivp(tendency, (0, 0.4), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    coarse, fine = (
        np.abs(build(0.4 / count).advance(start, count) - exact).max()
        for count in (steps, 2 * steps)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.35)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: f"{type(model).__name__}{model.size}")
class TestEveryModel:
    def test_tangent_equals_finite_differences_over_many_steps(self, model):
        state, directions = (
            RNG(0).normal(size=(3, model.size)),
            RNG(1).normal(size=(3, 50, model.size)),
        )
        moved, exact = model.tangent(state, directions, 7)
        np.testing.assert_allclose(exact, Model.tangent(model, state, directions, 7)[1], atol=1e-7)
        np.testing.assert_allclose(moved, model.advance(state, 7), atol=1e-13)

    def test_single_steps_add_up_to_many(self, model):
        states = stepped = RNG(3).normal(size=(2, 37, model.size))
        for _ in range(3):
            stepped = model.advance(stepped, 1)
        np.testing.assert_allclose(stepped, model.advance(states, 3), atol=1e-12)

    def test_a_state_is_undisturbed_by_its_neighbours_and_left_unchanged(self, model):
        states = RNG(2).normal(size=(2, 75, model.size))
        states[0, 3] = np.nan
        before = states.copy()
        with np.errstate(invalid="ignore"):
            together = model.advance(states, 3)
        np.testing.assert_array_equal(states, before)
        np.testing.assert_allclose(together[1, 70], model.advance(states[1, 70], 3), atol=1e-13)
        assert np.isnan(together).any(axis=-1).sum() == 1


@pytest.mark.parametrize(("size", "steps"), [(40, 250), (5000, 3)])
def test_a_lorenz96_tangent_that_is_taken_in_parts_is_that_of_single_steps(size, steps):
    model = Lorenz96(size, dt=0.005)
    pair = start = RNG(0).normal(size=(11, size)), RNG(1).normal(size=(11, 9, size))
    for _ in range(steps):
        pair = model.tangent(*pair, 1)
    for whole, stepped in zip(model.tangent(*start, steps), pair, strict=True):
        np.testing.assert_array_equal(whole, stepped)
    np.testing.assert_array_equal(pair[0], model.advance(start[0], steps))


def test_a_control_input_accelerates_the_vehicle():
    vehicle = Linear([[1, 0.1], [0, 1]], [0.005, 0.1])
    np.testing.assert_allclose(vehicle.advance(np.zeros(2), 100), [50, 10])


def test_lorenz63_exponents_sum_to_its_divergence():
    model = Lorenz63()
    exponents = lyapunov_exponents(model, model.start(), RNG(0), 3, 500)
    assert exponents.sum() == pytest.approx(-(10 + 1 + 8 / 3), abs=1e-3)
    assert exponents[:2] == pytest.approx([0.906, 0], abs=0.03)


def test_linear_exponents_are_the_logarithms_of_the_eigenvalues():
    model = Linear([[1.01, 3.0], [0.0, 0.5]])
    exponents = lyapunov_exponents(model, np.zeros(2), RNG(0), 2, 1000)
    np.testing.assert_allclose(exponents, np.log([1.01, 0.5]), atol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Lorenz63(scheme="Eulr"), "scheme: is 'Eulr'"),
        (lambda: Lorenz63(dt=-0.01), "dt: is -0.01"),
        (lambda: Lorenz96(size=2), "size: is 2"),
        (lambda: Lorenz96(forcing=np.nan), "forcing: is nan"),
        (lambda: Lorenz96().advance(np.zeros((40, 20)), 1), "one member to a row"),
        (lambda: Lorenz63().advance(np.zeros((3, 10)), 1), "one member to a row"),
        (lambda: Lorenz96().tangent(np.zeros(40), np.zeros((40, 5)), 1), "one member to a row"),
    ],
)
def test_a_model_checks_what_it_is_given(make, message):
    with pytest.raises(ValueError, match=message):
        make()
