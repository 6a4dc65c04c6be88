"""The stated model and observation function, expanded about the states that the filter showed."""

from collections.abc import Callable

import numpy as np

from filterbench.conformance.matrices import covariance_inverse, deviations, outer
from filterbench.conformance.own_model import extended_kalman
from filterbench.conformance.own_model.extended_kalman import Moments, Terms, Variant
from filterbench.conformance.own_model.runner import Run
from filterbench.conformance.own_model.tracks import Tracks
from filterbench.conformance.probing.outputs import FilterOutputs
from filterbench.models.angles import Angles
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.problem import Problem

_INNER_SHARES = (0.4, 0.05)


def sigma_point_radius(size: int) -> float:
    """How many standard deviations out sigma points lie: √(n + κ), for κ up to 3."""
    return float(np.sqrt(size + 3))


def terms_along(tracks: Tracks, run: Run) -> Terms:
    """Linearise about each state of the run. The reference supplies any moment that is hidden."""
    problem, found = Problem(tracks.system, tracks.law), []
    mean = tracks.law.mean
    covariance = np.broadcast_to(problem.initial_covariance, (*mean.shape, problem.size))
    for before, shown in enumerate([run.initial, *run.analyses[:-1]]):
        problem.begin_cycle()
        mean, covariance = _moments_shown(shown, mean, covariance)
        f, F, Q = problem.step(mean), problem.jacobian(mean), problem.noise_along(mean)
        unexplained, even, odd = np.zeros_like(Q), np.zeros_like(f), np.zeros_like(f)
        is_additive = len(problem.transition.legs) == 1
        if shown and shown.ensemble is not None:
            moved = run.angles.nearest(problem.step(shown.ensemble), f[:, None])
            unexplained = shown.cross(moved, moved) - F @ covariance @ F.mT
            f = shown.average(moved)
        if not (shown and shown.ensemble is not None and is_additive):
            offsets = sigma_point_radius(problem.size) * _sphere(
                covariance if is_additive else covariance + Q
            )
            even, odd = _remainders(problem.step, run.angles, mean, F, offsets)

        forecast = run.forecasts[before] if run.forecasts else None
        prior, spread = _moments_shown(forecast, f, F @ covariance @ F.mT + unexplained + Q)
        sensor = _sensor_terms(problem, tracks, prior, spread)
        shown_spread = forecast.covariance if forecast else None
        found.append(
            Terms(covariance, f, F, Q, unexplained, even, odd, prior, *sensor, shown_spread)
        )
        ours = extended_kalman.analysis(Moments.exact(prior, spread), found[-1], Variant())
        mean, covariance = ours.mean, ours.covariance
    names = [name for name, value in vars(found[0]).items() if value is not None]
    return Terms(**{name: np.stack([getattr(each, name) for each in found]) for name in names})


def _moments_shown(
    shown: FilterOutputs | None, mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """The filter's own mean and covariance, as far as it shows them, and otherwise those given."""
    if shown is None:
        return mean, covariance
    return shown.centre, covariance if shown.covariance is None else shown.covariance


def _sensor_terms(
    problem: Problem, tracks: Tracks, mean: Array, covariance: Array
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """y, h, H, R and the curvature of h. Sensors whose turn it is not get H = 0 and R = I."""
    y, angles = tracks.observations[problem.cycle - 1], problem.sensor.angles
    h, H = angles.nearest(problem.observe(mean), y), problem.observation_jacobian(mean)
    observed = H @ covariance @ H.mT
    pull = apply_matrix(covariance_inverse(observed + problem.R), y - h)
    # An iterated filter also looks as far out as the update goes.
    length = np.sqrt(np.abs(np.sum(pull * apply_matrix(observed, pull), axis=-1, keepdims=True)))
    radius = np.maximum(sigma_point_radius(problem.size), length)
    offsets = radius[..., None] * _sphere(covariance)
    even, odd = _remainders(problem.observe, angles, mean, H, offsets)
    slope = (2 * even + 3 * odd) / radius  # the derivatives of a square and of a cube

    places = np.eye(len(tracks.quantities))[tracks.slots(problem.cycle)]
    R = places.T @ problem.R @ places + np.diag(1 - places.sum(axis=0))
    R = np.broadcast_to(R, (len(mean), *R.shape))
    return y @ places, h @ places, places.T @ H, R, even @ places, slope @ places


def _sphere(covariance: Array) -> Array:
    """Offsets (tracks, m, n) of one standard deviation, along the axes and between them."""
    size, scales = covariance.shape[-1], deviations(covariance)
    between = np.random.default_rng(0).standard_normal((size + 3, size))
    directions = np.vstack([np.eye(size), between / np.linalg.norm(between, axis=1)[:, None]])
    values, axes = np.linalg.eigh(np.nan_to_num(covariance / outer(scales, scales)))
    root = axes * np.sqrt(np.abs(values))[:, None] @ axes.mT
    return directions @ root * scales[:, None]


def _remainders(
    function: Callable[[Array], Array], angles: Angles, mean: Array, slope: Array, offsets: Array
) -> tuple[Array, Array]:
    """The largest even and odd parts of what the function adds to its tangent, at ± offsets.

    A function may bend most near the mean, where some filters keep their points. So the axes are
    also tried further in, and what is found there is scaled up as a square and a cube would be.
    """
    axes = offsets[:, : mean.shape[-1]]
    shares = np.append(np.ones(offsets.shape[1]), np.repeat(_INNER_SHARES, axes.shape[1]))[:, None]
    offsets = shares * np.concatenate([offsets, *[axes] * len(_INNER_SHARES)], axis=1)
    points = np.concatenate([np.zeros_like(offsets[:, :1]), offsets, -offsets], axis=1)
    values = function(mean[:, None] + points)
    remainders = angles.wrapped(values - values[:, :1] - points @ slope.mT)
    ahead, behind = np.split(remainders[:, 1:], 2, axis=1)
    # A point outside the function's domain gives NaN, and no right filter goes there.
    even, odd = np.nan_to_num([ahead + behind, ahead - behind], posinf=0, neginf=0) / 2
    return np.abs(even / shares**2).max(axis=1), np.abs(odd / shares**3).max(axis=1)
