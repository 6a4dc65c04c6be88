"""Small experiments that each measure one trait of a filter."""

from typing import NamedTuple

import numpy as np

from filterbench.conformance.gaps import ROUNDING
from filterbench.conformance.probes import BASIC, EYE, STILL, Probe, correlated, ring_of
from filterbench.conformance.reference import inverse, stages
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Snapshot, Trace
from filterbench.models.numerics.arrays import Array

RING = 40
FAR = 1e5
"""An innovation, in standard deviations, that drowns all perturbations and shows the bare gain."""
FIRST_ALONE = STILL.but(
    sensors=((EYE, np.diag([6.0, 1e9, 1e9])),), surprise=np.array([1.0, 0.0, 0.0])
)
"""Only the first variable is observed to any effect, yet no array has an axis of length 1."""
BLIND = STILL.but(sensors=((EYE, 1e12 * EYE),), surprise=0.0, cycles=2)
"""The observations say nothing, so that only inflation changes the spread."""
SELECTIVE = STILL.but(P0=correlated(BASIC.P0), sensors=((EYE, np.diag([1.0, 9.0, 9.0])),), cycles=2)
"""The weights come out uneven enough to set off any resampling."""


def is_smooth(x: Array, y: Array, tolerance: float) -> bool:
    """Whether positive y follow from positive x by a smooth curve, to a relative tolerance."""
    if not (np.all(x > 0) and np.all(y > 0) and np.isfinite([x, y]).all()):
        return True  # whatever that is, it is not the noise of sampling
    logs = np.log(x) - np.log(x).mean()
    powers = np.vander(logs / (np.abs(logs).max() or 1.0), 5)
    fitted = powers @ np.linalg.lstsq(powers, np.log(y))[0]
    return bool(np.std(np.log(y) - fitted) < tolerance)


def has_gain(subject: Subject, probe: Probe) -> bool:
    """Whether the analysis is linear in the observation, unlike an iterated or a weighted one."""
    if subject.generator == "unseeded":
        return True
    low, middle, high = (
        subject.run(probe.but(surprise=size, cycles=1), 1).shift for size in (-1.0, 0.0, 1.0)
    )
    return bool(np.abs(low + high - 2 * middle).max() < ROUNDING)


def growth(subject: Subject) -> float:
    """The factor by which a cycle without noise or information multiplies the variance.

    It is NaN if the filter shows none, or diverges.
    """
    first, second = subject.run(BLIND, 1).analyses
    if first.covariance is None or second.covariance is None:
        return np.nan
    return float((second.variances / first.variances).mean())


def sharp_growth(subject: Subject) -> float:
    """The variance after a precise observation, over the Kalman filter's. Relaxation shows here."""
    trace = subject.run(STILL.but(sensors=((EYE, BASIC.P0 / 50),), surprise=0.0), 4)
    analysis = list(stages(subject, trace))[1]
    if analysis.shown.covariance is None:
        return np.nan
    return float((analysis.shown.variances / analysis.covariance.diagonal(0, -2, -1)).mean())


def ring_response(
    subject: Subject, observed: list[int], on_ring: bool = True, replicates: int = 1
) -> Trace:
    """One analysis of a far-off observation on the ring."""
    unrestricted = subject.but(restrictions=())
    surprise = FAR if subject.kind in (Kind.STOCHASTIC, Kind.HIDDEN) else 1.0
    return unrestricted.run(
        ring_of(RING, observed).but(surprise=surprise, on_ring=on_ring), replicates
    )


def gain_shares(subject: Subject, trace: Trace) -> Array:
    """Each variable's move (n,), over the one that the Kalman gain would give."""
    analysis = list(stages(subject, trace))[1]
    prior = trace.forecasts[0].centre
    return ((analysis.shown.mean - prior) / (analysis.mean - prior))[0]


def is_local(subject: Subject, on_ring: bool = True, like: Subject | None = None) -> bool:
    """Whether the gain fades with distance; or differs, at the observation, from `like`'s."""
    shares = gain_shares(subject, ring_response(subject, [0], on_ring))
    if like and abs(shares[0] / gain_shares(like, ring_response(like, [0]))[0] - 1) > 0.02:
        return True  # a window wider than the ring counts an observation many times
    largest = np.abs(shares).max()
    if not largest > 0:
        return False
    fading = shares[: RING // 2 + 1] / largest
    steady = np.diff(fading).max() < 1e-6 and fading[-1] < 0.999
    steady &= np.allclose(shares[1:], shares[:0:-1], atol=1e-3 * largest)
    return bool(steady or (np.abs(shares) < 1e-4 * largest).sum() > 2)


def parents_of(children: Array, parents: Array) -> Array | None:
    """The index (replicates, N) of the particle that each one is a copy of; None if some are no
    copies.
    """
    distances = np.abs(children[:, :, None] - parents[:, None]).max(axis=-1)
    return distances.argmin(axis=-1) if distances.min(axis=-1).max() < 3e-3 else None


def resampled_parents(subject: Subject, replicates: int) -> tuple[Array, Trace] | None:
    """The parents of a few particles after an analysis and a still forecast, and the trace."""
    few = subject.sized(8) if subject.size_parameter else subject
    trace = few.run(SELECTIVE, replicates if subject.size_parameter else 1)
    before, after = trace.forecasts[0].ensemble, trace.forecasts[1].ensemble
    if before is None or after is None or len(before[0]) > 3000:
        return None
    parents = parents_of(after, before)
    return None if parents is None else (parents, trace)


def weighted(shown: Snapshot, trace: Trace, power: float = 1.0) -> Snapshot:
    """The first forecast's particles, with the weights that the likelihood gives them."""
    assert shown.ensemble is not None
    errors = trace.observations[0][:, None] - trace.probe.observe(shown.ensemble, 1)
    misfits = power * np.vecdot(errors @ inverse(trace.probe.sensor(1)[1]), errors) / 2
    weights = shown.shares * np.exp(misfits.min(axis=1, keepdims=True) - misfits)
    return Snapshot(shown.mean, shown.ensemble, weights)


class Spread(NamedTuple):
    """What resampling adds to the covariance, in units in which the posterior's is I."""

    added: Array
    error: Array
    """The standard error of each element."""
    root: Array
    """Of the posterior covariance: it takes `added` back to the problem's units."""
    shifts: Array
    """How far it moves the mean (replicates, n)."""


def resampling_spread(subject: Subject, units: float = 1.0) -> Spread:
    trace = subject.run(SELECTIVE.in_units(units, units).but(surprise=2.0), 64)
    before, after = trace.forecasts
    if before.ensemble is None or after.covariance is None:
        return Spread(0 * EYE, EYE, EYE, 0 * before.mean)
    exact = weighted(before, trace)
    posterior = exact.covariance
    assert posterior is not None
    root = np.linalg.cholesky(posterior.mean(axis=0))
    white = np.linalg.inv(root) @ (after.covariance - posterior) @ np.linalg.inv(root).T
    shifts = np.linalg.solve(root, (after.centre - exact.centre).T).T
    return Spread(white.mean(axis=0), white.std(axis=0) / np.sqrt(len(white)), root, shifts)
