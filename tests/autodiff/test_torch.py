import numpy as np
import pytest

pytestmark = pytest.mark.learned


# Fixtures, so that collecting these tests does not import the library.
@pytest.fixture
def torch():
    import torch

    return torch


@pytest.fixture
def differentiable():
    from filterbench.autodiff.torch import differentiable

    return differentiable


@pytest.mark.parametrize("name", ["step", "observe"])
def test_derivatives_match_finite_differences(torch, differentiable, lorenz, varying, states, name):
    for problem, at in [(lorenz, states), (lorenz, states[0, 0]), (varying, states[0, :, :2])]:
        function = getattr(differentiable(problem), name)
        x = torch.tensor(at, requires_grad=True)
        np.testing.assert_array_equal(function(x).detach(), getattr(problem, name)(at))
        assert torch.autograd.gradcheck(function, x, check_forward_ad=True, check_batched_grad=True)


@pytest.mark.parametrize("mode", ["jacrev", "jacfwd"])
def test_jacobians_match_a_native_model(torch, differentiable, lorenz, native_lorenz, states, mode):
    ours, native = (
        torch.vmap(getattr(torch.func, mode)(step), in_dims=1)(torch.tensor(states))
        for step in (differentiable(lorenz).step, lambda x: native_lorenz(x, torch.stack))
    )
    np.testing.assert_allclose(ours, native, atol=1e-12)


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_the_type_is_kept(torch, differentiable, lorenz, dtype):
    x = torch.ones(3, dtype=getattr(torch, dtype), requires_grad=True)
    moved = differentiable(lorenz).step(x)
    moved.sum().backward()
    assert moved.dtype == x.grad.dtype == x.dtype


def test_a_late_backward_pass_uses_the_cycle_of_its_forward_pass(torch, differentiable, varying):
    model, x = differentiable(varying), torch.tensor([0.3, 0.7], dtype=float, requires_grad=True)
    first = model.step(x)
    varying.begin_cycle()
    ours = model.observe(model.step(first), cycle=5).sum()
    varying.begin_cycle()
    native = 5 * torch.sin(2 * torch.sin(x)).prod()
    np.testing.assert_allclose(*(torch.autograd.grad(y, x)[0] for y in (ours, native)), rtol=1e-6)


def test_a_derivative_costs_one_jacobian_however_many_rows_it_has(torch, differentiable, lorenz):
    torch.autograd.functional.jacobian(differentiable(lorenz).step, torch.ones(3))
    assert lorenz.evaluations == 1 + (1 + 3)


@pytest.mark.parametrize("outer", ["jacrev", "jacfwd"])
@pytest.mark.parametrize("inner", ["jacrev", "jacfwd"])
def test_second_derivatives_are_refused(torch, differentiable, lorenz, outer, inner):
    second = getattr(torch.func, outer)(getattr(torch.func, inner)(differentiable(lorenz).step))
    with pytest.raises(NotImplementedError, match="no second derivative"):
        second(torch.ones(3))


def test_autograds_hessian_is_refused(torch, differentiable, lorenz):
    with pytest.raises(NotImplementedError, match="no second derivative"):
        torch.autograd.functional.hessian(
            lambda x: differentiable(lorenz).step(x).sum(), torch.ones(3)
        )


def test_the_plain_problem_names_the_wrapper(torch, lorenz):
    x, forward = torch.ones(3, requires_grad=True), torch.autograd.forward_ad
    with pytest.raises(TypeError, match=r"autodiff\.torch\.differentiable"):
        lorenz.step(x)
    with pytest.raises(TypeError, match=r"autodiff\.torch\.differentiable"):
        torch.vmap(lorenz.step)(torch.ones(2, 3))
    with forward.dual_level(), pytest.raises(TypeError, match=r"autodiff\.torch\.differentiable"):
        lorenz.step(forward.make_dual(torch.ones(3), torch.ones(3)))
    with torch.no_grad():
        np.testing.assert_array_equal(lorenz.step(x), lorenz.step(np.ones(3)))
