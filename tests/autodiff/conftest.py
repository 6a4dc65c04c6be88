import numpy as np
import pytest

from filterbench import Problem, System
from filterbench.models.dynamics.lorenz63 import Lorenz63
from filterbench.spec.building.system import system_of
from filterbench.spec.schema.experiment import Setting


def drift(x, cycle):
    return np.sin(cycle * x[::-1])


def drift_jacobian(x, cycle):
    return np.diag(cycle * np.cos(cycle * x[::-1]))[:, ::-1]


def product(x, cycle):
    return np.array([cycle * x[0] * x[1]])


@pytest.fixture
def lorenz():
    """Five steps of Lorenz-63, with two mixtures of the variables observed."""
    return Problem(System.of(Lorenz63(), 2.0, every=5, matrix=[[1, 2, 0], [0, -1, 3]]))


@pytest.fixture
def varying():
    """In cycle c, the step is sin(c x) in reverse order, and c x₀x₁ is observed."""
    tables = {
        "model": {"kind": "python", "size": 2, "step": drift, "jacobian": drift_jacobian},
        "observations": {"function": product, "variance": 1.0},
        "initial": {"mean": [0.1, 0.2], "variance": 1.0},
        "run": {"cycles": 10},
    }
    problem = Problem(system_of(Setting.model_validate(tables)))
    problem.begin_cycle()
    return problem


@pytest.fixture
def states():
    return np.random.default_rng(0).normal(size=(2, 4, 3)) * 5


@pytest.fixture
def native_lorenz():
    """The step of `lorenz` in another library, given that library's `stack`."""

    def step(state, stack):
        def rate(s):
            x, y, z = s[..., 0], s[..., 1], s[..., 2]
            return stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], -1)

        for _ in range(5):
            a = rate(state)
            b = rate(state + 0.005 * a)
            c = rate(state + 0.005 * b)
            state = state + 0.01 / 6 * (a + 2 * b + 2 * c + rate(state + 0.01 * c))
        return state

    return step
