"""Other libraries' arrays as outputs and as arguments. A stand-in for a tensor runs by default."""

import subprocess
import sys
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

import filterbench


class Tensor:
    """Like a tensor that requires grad, it gives its values only when it is detached."""

    __module__ = "torch"

    def __init__(self, values, requires_grad=True):
        self._values, self.requires_grad = np.asarray(values, dtype=float), requires_grad

    def detach(self):
        return Tensor(self._values, requires_grad=False)

    def cpu(self):
        return self

    double = cpu

    def is_floating_point(self):
        return True

    def numpy(self):
        assert not self.requires_grad
        return self._values


@pytest.fixture
def fake_torch(monkeypatch):
    forward_ad = SimpleNamespace(unpack_dual=lambda _: SimpleNamespace(tangent=None))
    torch = SimpleNamespace(
        is_grad_enabled=lambda: True, autograd=SimpleNamespace(forward_ad=forward_ad)
    )
    monkeypatch.setitem(sys.modules, "torch", torch)


def in_torch(values):
    import torch

    return torch.tensor(values, dtype=torch.bfloat16, requires_grad=True)


def in_jax(values):
    import jax.numpy as jnp

    return jnp.asarray(values, dtype=jnp.bfloat16)


def filters_of_every_shape(convert):
    def given(values):
        """In halves, which bfloat16 holds exactly."""
        return convert(np.round(2 * np.asarray(values)) / 2)

    class OneCall:
        def __init__(self, problem, rng):
            self.mean, self.covariance = given([0, 0]), given(np.eye(2))

        def step(self, observation):
            self.mean = given([observation[0], 1])
            self.diagnostics = {"one": given(observation[0]), "two": [given(1), given(2)]}

    class Smoother(OneCall):
        lag = 1
        update = OneCall.step

        def predict(self):
            self.ensemble, self.weights = given([[0, 1], [2, 3]]), given([1, 3])

        def smoothed(self, back):
            return self.mean, given([1, 2])

    def analysis(ensemble, observation):
        return given(ensemble / 2 + observation / 2)

    def record(observations):
        means = [given([row[0], 1]) for row in observations]
        return means, given([np.eye(2)] * len(means))

    return [OneCall, Smoother, analysis, record]


@pytest.mark.parametrize(
    "convert",
    [Tensor, *(pytest.param(each, marks=pytest.mark.learned) for each in (in_torch, in_jax))],
)
def test_outputs_score_as_numpys_do(small_experiment, convert):
    options = {"replicates": 2, "cycles": 14, "jobs": 1}
    ours, numpys = (
        filterbench.run(small_experiment(), filters=filters_of_every_shape(each), **options).scores
        for each in (convert, np.asarray)
    )
    assert ours["rmse"].notna().sum() == 2 * 5
    compared = [name for name in numpys if any(part in name for part in ("rmse", "spread", "one"))]
    assert ours[compared].equals(numpys[compared])


CALLS = {
    "step": lambda problem, x: problem.step(x),
    "step, of a list": lambda problem, x: problem.step([x, x]),
    "observe": lambda problem, x: problem.observe(x),
    "jacobian": lambda problem, x: problem.jacobian(x),
    "observation_jacobian": lambda problem, x: problem.observation_jacobian(x),
    "propagate": lambda problem, x: problem.propagate(x, [x, x, x])[1],
    "log_likelihood": lambda problem, x: problem.log_likelihood(np.ones(2), x),
    "state_difference": lambda problem, x: problem.state_difference(np.ones(3), x),
    "state_mean": lambda problem, x: problem.state_mean(np.eye(3), x),
}


@pytest.mark.usefixtures("fake_torch")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_arguments_work_unless_they_carry_a_gradient(lorenz, call):
    x = np.array([1.0, 2.0, 3.0])
    np.testing.assert_array_equal(call(lorenz, Tensor(x, requires_grad=False)), call(lorenz, x))
    with pytest.raises(TypeError, match=r"autodiff\.torch\.differentiable\(problem\)"):
        call(lorenz, Tensor(x))


@pytest.mark.learned
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_real_libraries_plain_arrays_work_as_arguments(lorenz, call):
    x = np.array([1.0, 2.0, 3.0])
    for plain in (in_torch(x).detach(), in_jax(x)):
        np.testing.assert_array_equal(call(lorenz, plain), call(lorenz, x))


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_a_missing_library_says_what_to_install(monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"filterbench.autodiff.{library}", raising=False)
    with pytest.raises(ImportError, match=rf"pip install 'filterbench\[{library}\]'"):
        import_module(f"filterbench.autodiff.{library}")


@pytest.mark.learned
def test_a_run_imports_neither_library_although_they_are_installed(small_experiment):
    code = (
        "import sys, filterbench; filterbench.run(sys.argv[1], jobs=1); "
        "sys.exit(bool({'torch', 'jax'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code, small_experiment()], check=True)
