"""dynamax 1.0.3: each iteration of the extended Kalman filter uses the observation again.

On a linear problem a new linearisation changes nothing, so the variance should stay PR/(P + R).
"""

import jax.numpy as jnp
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter


def found_and_exact():
    """The variance after one direct observation, with P = R = 1."""
    model = ParamsNLGSSM(
        initial_mean=jnp.zeros(1),
        initial_covariance=jnp.eye(1),
        dynamics_function=lambda state: state,
        dynamics_covariance=jnp.eye(1),
        emission_function=lambda state: state,
        emission_covariance=jnp.eye(1),
    )
    found = extended_kalman_filter(model, jnp.ones((1, 1)), num_iter=2)
    return float(found.filtered_covariances[0, 0, 0]), 1 / 2


if __name__ == "__main__":
    print("The variance is {:.3f}, and the exact one is {:.3f}.".format(*found_and_exact()))
