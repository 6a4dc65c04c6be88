"""The posterior Cramér-Rao bound (Tichavský, Muravchik and Nehorai, 1998).

No filter's mean square error lies below J⁻¹, where, with F the Jacobian of the dynamics and
expectations over true trajectories,

    J ← Q⁻¹ − Q⁻¹E[F] (J + E[FᵀQ⁻¹F])⁻¹ E[F]ᵀQ⁻¹ + E[HᵀR⁻¹H].

By Woodbury's identity this is a Kalman recursion with E[F], in which the scatter of F about its
mean acts as one more observation. That form needs no Q⁻¹ on a linear model, and no inverse of P₀.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from filterbench.models.dynamics.linear import Linear
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random
from filterbench.models.observations.sensors import Sensor
from filterbench.models.system import System
from filterbench.models.unsuitable import Unsuitable


def posterior_bounds(
    system: System, states: Array, rng: Random, noise_at_observation: bool = False
) -> Iterator[Array]:
    """Yield the posterior Cramér-Rao bound J⁻¹ (..., n, n) for the cycles 1, 2, …

    Args:
        system: The true dynamics, noise and sensors.
        states: True initial states (..., trajectories, n), over which expectations are taken.
        rng: Draws the trajectories' model noise.
        noise_at_observation: Treat a cycle's noise as added at its end, even if it is added at
            each step. The result is then no bound.

    Raises:
        Unsuitable: The noise is not additive, or is singular in a nonlinear model, or the Fisher
            information of the observations is unknown.
    """
    size, linear = system.model.size, isinstance(system.model, Linear)
    if system.model.is_random:
        raise Unsuitable("the bound needs additive noise, and this model draws its own")
    if linear and all(sensor.operator.is_linear for sensor in system.network.sensors):
        yield from _kalman_covariances(system, states.shape[:-2], noise_at_observation)
    identity = np.array(np.broadcast_to(np.eye(size), (*states.shape, size)))
    bound = np.broadcast_to(system.initial.covariance.matrix, (*states.shape[:-2], size, size))
    for cycle in itertools.count(1):
        transition = system.transition(cycle)
        if not linear and transition.noise.rank < size:
            raise Unsuitable("on a nonlinear model the bound needs model noise of full rank")
        leg_noise, legs = transition.legs[0].noise, []
        if noise_at_observation and len(transition.legs) > 1:
            leg_noise = transition.noise
            legs = [transition.model.tangent(states, identity, system.steps)[1]]
            states = transition.forecast(states, rng)
        else:
            for model, steps, noise in transition.legs:
                states, transposed = model.tangent(states, identity, steps)
                noise.add_to(states, rng)
                legs.append(transposed)
        slopes = np.stack(legs)
        means = slopes.mean(axis=-3)
        if not linear:
            scatters = _information(leg_noise.whiten(slopes - means[..., None, :, :]))
        for leg, mean in enumerate(means):
            if not linear:
                bound = _add_information(bound, scatters[leg])
            bound = mean.mT @ bound @ mean + leg_noise.matrix
        sensor = system.sensor(cycle)
        factor = _fisher_factor(sensor)
        white = sensor.noise.whiten(sensor.operator.tangent(states, identity))
        bound = _add_information(bound, _information(white) * factor)
        yield bound


def _kalman_covariances(
    system: System, block: tuple[int, ...], noise_at_observation: bool
) -> Iterator[Array]:
    """The bound of a linear system, by square roots, which a diffuse prior needs."""
    root, size = system.initial.covariance.root, system.model.size
    for cycle in itertools.count(1):
        transition = system.transition(cycle)
        if cycle == 1 or system.dynamics_change:
            noise = transition.noise if noise_at_observation else transition.cycle_noise
            transposed = transition.model.tangent(np.zeros(size), np.eye(size), system.steps)[1]
        root = np.linalg.qr(np.vstack([root @ transposed, noise.root, np.zeros(size)])).R
        sensor = system.sensor(cycle)
        white = sensor.noise.whiten(sensor.operator(root), np.sqrt(_fisher_factor(sensor)))
        root = np.linalg.solve(np.linalg.qr(np.vstack([white.T, np.eye(len(root))])).R.T, root)
        yield np.broadcast_to(root.T @ root, (*block, size, size))


def _fisher_factor(sensor: Sensor) -> float:
    if sensor.law.information is None:
        raise Unsuitable("the bound needs the Fisher information of the observations' law")
    return sensor.law.information


def _information(white: Array) -> Array:
    """E[WWᵀ] for `white` W (..., trajectories, n, p)."""
    rows = white.swapaxes(-2, -3).reshape(*white.shape[:-3], white.shape[-2], -1)
    return rows @ rows.mT / white.shape[-3]


def _add_information(covariance: Array, information: Array) -> Array:
    """(P⁻¹ + J)⁻¹"""
    return np.linalg.solve(np.eye(covariance.shape[-1]) + covariance @ information, covariance)
