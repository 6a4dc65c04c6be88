"""dynamax's extended Kalman filter. JAX must trace the model, so only a linear one is taken.

JAX compiles once for each length of record, so every cycle is a record of its own.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

jax.config.update("jax_enable_x64", True)


@partial(jax.jit, static_argnames="num_iter")
def cycle(mean, covariance, F, control, Q, H, R, observation, num_iter):
    """dynamax observes the initial state too. An input of 0 makes H zero at that time."""
    model = ParamsNLGSSM(
        initial_mean=mean,
        initial_covariance=covariance,
        dynamics_function=lambda state, observed: F @ state + control,
        dynamics_covariance=Q,
        emission_function=lambda state, observed: observed * H @ state,
        emission_covariance=R,
    )
    emissions, inputs = jnp.stack([0 * observation, observation]), jnp.array([0.0, 1.0])
    found = extended_kalman_filter(model, emissions, inputs, num_iter)
    return found.filtered_means[1], found.filtered_covariances[1]


class ExtendedKalmanFilter:
    def __init__(self, problem, rng, num_iter=1):
        self.problem, self.num_iter = problem, num_iter
        self.mean, self.covariance = problem.initial_mean, problem.initial_covariance

    def step(self, observation):
        problem, n = self.problem, self.problem.size
        if observation.size:
            H, R = problem.H, problem.R
        else:  # dynamax has no missing values, and an observation with H = 0 says nothing
            H, R, observation = np.zeros((1, n)), np.eye(1), np.zeros(1)
        dynamics = problem.F, problem.step(np.zeros(n)), problem.Q
        found = cycle(self.mean, self.covariance, *dynamics, H, R, observation, self.num_iter)
        self.mean, self.covariance = map(np.array, found)
