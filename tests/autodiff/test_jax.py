import numpy as np
import pytest

pytestmark = pytest.mark.learned


# Fixtures, so that collecting these tests does not import the library.
@pytest.fixture
def jax():
    import jax
    import jax.test_util

    # Not by the context manager, which the threads that run callbacks do not see.
    jax.config.update("jax_enable_x64", True)
    yield jax
    jax.config.update("jax_enable_x64", False)


@pytest.fixture
def differentiable():
    from filterbench.autodiff.jax import differentiable

    return differentiable


@pytest.mark.parametrize("name", ["step", "observe"])
def test_derivatives_match_finite_differences(jax, differentiable, lorenz, states, name):
    function = getattr(differentiable(lorenz), name)
    for form in (function, jax.jit(function), jax.vmap(function, 1, 1)):
        np.testing.assert_allclose(form(states), getattr(lorenz, name)(states), rtol=1e-13)
        jax.test_util.check_grads(form, (states,), order=1)


@pytest.mark.parametrize("mode", ["jacrev", "jacfwd"])
def test_jacobians_match_a_native_model(jax, differentiable, lorenz, native_lorenz, states, mode):
    ours, native = (
        jax.vmap(getattr(jax, mode)(step))(states[0])
        for step in (differentiable(lorenz).step, lambda x: native_lorenz(x, jax.numpy.stack))
    )
    np.testing.assert_allclose(ours, native, atol=1e-12)


@pytest.mark.parametrize("x64", [False, True])
def test_float32_stays_float32(jax, differentiable, lorenz, x64):
    jax.config.update("jax_enable_x64", x64)
    step, x = differentiable(lorenz).step, np.ones(3, np.float32)
    assert step(x).dtype == jax.jit(step)(x).dtype == jax.jit(jax.jacrev(step))(x).dtype == x.dtype


def test_a_scan_follows_a_traced_cycle(jax, differentiable, varying):
    model, jnp = differentiable(varying), jax.numpy

    def ours(x, cycle):
        return model.step(x, cycle), model.observe(x, cycle)[0]

    def native(x, cycle):
        return jnp.sin(cycle * x[::-1]), cycle * x.prod()

    def gradient(body):
        total = jax.grad(lambda x: jax.lax.scan(body, x, jnp.arange(1, 5))[1].sum())
        return jax.jit(jax.vmap(total))(jnp.array([[0.3, 0.7], [-0.2, 0.1]]))

    np.testing.assert_allclose(gradient(ours), gradient(native), rtol=1e-6)


def test_vmap_gives_each_state_its_own_cycle(jax, differentiable, varying):
    x, cycles = np.array([0.3, 0.7]), np.array([3, 1, 3])
    moved = jax.vmap(differentiable(varying).step, (None, 0))(x, cycles)
    np.testing.assert_allclose(moved, np.sin(cycles[:, None] * x[::-1]))


def test_a_late_backward_pass_uses_the_cycle_of_its_forward_pass(jax, differentiable, varying):
    x = np.array([0.3, 0.7])
    varying.begin_cycle()
    _, backward = jax.vjp(differentiable(varying).step, x)
    varying.begin_cycle()
    np.testing.assert_allclose(backward(np.ones(2))[0], 2 * np.cos(2 * x))


@pytest.mark.parametrize("name", ["step", "observe"])
def test_compiled_code_may_not_keep_a_cycle(jax, differentiable, varying, name):
    function = getattr(differentiable(varying), name)
    with pytest.raises(ValueError, match="pass `cycle=`"):
        jax.jit(lambda: function(np.ones(2)))()


def test_compiled_code_may_not_keep_missing_values(jax, differentiable, lorenz):
    model, x = differentiable(lorenz), np.ones(3)
    implicit, explicit = jax.jit(lambda x: model.observe(x)), jax.jit(model.observe)
    lorenz.begin_cycle(np.array([True, False]))
    assert implicit(x).tolist() == explicit(x, 1).tolist() == [3]
    lorenz.begin_cycle(np.array([False, True]))
    assert explicit(x, 2).tolist() == [2]
    with pytest.raises(Exception, match="other values are missing"):
        implicit(x).block_until_ready()
    with pytest.raises(Exception, match="cycle 3 observes 2 values"):
        explicit(x, 3).block_until_ready()


def test_a_derivative_costs_one_jacobian_in_every_call(jax, differentiable, lorenz):
    step = differentiable(lorenz).step
    both = jax.jit(jax.value_and_grad(lambda x: step(x).sum()))
    for _ in range(2):
        jax.block_until_ready(both(np.ones(3)))
    assert lorenz.evaluations == 2 * (1 + (1 + 3))


@pytest.mark.parametrize("outer", ["jacrev", "jacfwd"])
@pytest.mark.parametrize("inner", ["jacrev", "jacfwd"])
def test_second_derivatives_are_refused(jax, differentiable, lorenz, outer, inner):
    step = differentiable(lorenz).step

    def scanned(x):
        return jax.lax.scan(lambda x, _: (step(x), None), x, length=2)[0]

    def second(function):
        return getattr(jax, outer)(getattr(jax, inner)(function))(np.ones(3))

    for form in (step, jax.jit(step)):
        with pytest.raises(NotImplementedError, match="no second derivative"):
            second(form)
    # A reversed scan drops custom rules, and then the refusal is JAX's own.
    with pytest.raises(Exception, match=r"no second derivative|callbacks do not support JVP"):
        second(scanned)


@pytest.mark.parametrize("transform", ["jit", "vmap", "jacrev"])
def test_the_plain_problem_names_the_wrapper(jax, lorenz, transform):
    with pytest.raises(TypeError, match=r"autodiff\.jax\.differentiable"):
        getattr(jax, transform)(lorenz.step)(np.ones((2, 3)))
