"""Small experiments that each measure one property of a filter."""

from typing import NamedTuple

import numpy as np

from filterbench.conformance.gaps import FAR
from filterbench.conformance.probes import BASIC, BLIND, EYE, SELECTIVE, STILL, Probe
from filterbench.conformance.reference import inverse, stages
from filterbench.conformance.subject import Subject
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.traces import Snapshot, Trace
from filterbench.models.numerics.arrays import Array

_FEW_PARTICLES, _MOST_PARTICLES = 8, 3000


class Response(NamedTuple):
    """The part of the first analysis that is due to the innovation, and not to random numbers."""

    trace: Trace
    shift: Array
    """(replicates, n)"""

    @property
    def shares(self) -> Array:
        """The share (replicates,) of the innovation by which the observed mean follows it."""
        (operator, noise), innovation = self.trace.probe.sensor(1), self.trace.probe.innovation(1)
        pull = inverse(noise) @ innovation
        return self.shift @ operator.T @ pull / (innovation @ pull)

    def over_kalman(self, subject: Subject) -> Array:
        """Each variable's move (n,), over the one that the Kalman gain would give."""
        analysis = list(stages(subject, self.trace))[1]
        return (self.shift / (analysis.mean - self.trace.forecasts[0].centre))[0]


def response(subject: Subject, probe: Probe, replicates: int | None = 1) -> Response:
    """From two runs with the same random numbers and opposite innovations."""
    if subject.generator == "unseeded" and subject.has_gain and subject.shows_forecast:
        trace = subject.run(probe.but(surprise=FAR * probe.surprise, cycles=1), replicates)
        return Response(trace, trace.shift)
    above, below = (
        subject.run(probe.but(surprise=sign * probe.surprise, cycles=1), replicates)
        for sign in (1, -1)
    )
    return Response(above, (above.shift - below.shift) / 2)


def is_linear_in_observation(subject: Subject, probe: Probe) -> bool:
    """Unlike an iterated or a weighted analysis. Without repeatable draws it cannot be told."""
    if subject.generator == "unseeded":
        return True
    low, middle, high = (
        subject.run(probe.but(surprise=size * probe.surprise, cycles=1), 1).shift
        for size in (-1.0, 0.5, 2.0)
    )
    return bool(np.abs(low + high - 2 * middle).max() < ROUNDING < np.abs(high - low).max())


def is_smooth(x: Array, y: Array, tolerance: float) -> bool:
    """Whether positive y follow from positive x by a smooth curve, to a relative tolerance."""
    if not (np.all(x > 0) and np.all(y > 0) and np.isfinite([x, y]).all()):
        return True  # whatever that is, it is not the noise of sampling
    logs = np.log(x) - np.log(x).mean()
    powers = np.vander(logs / (np.abs(logs).max() or 1.0), 5)
    fitted = powers @ np.linalg.lstsq(powers, np.log(y))[0]
    return bool(np.std(np.log(y) - fitted) < tolerance)


def growth(subject: Subject) -> float:
    """The factor by which a cycle without noise or information multiplies the variance.

    It is NaN if the filter shows none, or diverges.
    """
    first, second = subject.run(BLIND, 1).analyses
    return float((second.variances / first.variances).mean())


def sharp_growth(subject: Subject) -> float:
    """The variance after a precise observation, over the Kalman filter's. Relaxation shows here."""
    trace = subject.run(STILL.but(sensors=((EYE, BASIC.P0 / 50),), surprise=0.0), 4)
    analysis = list(stages(subject, trace))[1]
    return float((analysis.shown.variances / analysis.covariance.diagonal(0, -2, -1)).mean())


def parents_of(children: Array, parents: Array) -> Array | None:
    """For each child (replicates, N), the parent that it copies; None if some copy none."""
    distances = np.abs(children[:, :, None] - parents[:, None]).max(axis=-1)
    return distances.argmin(axis=-1) if distances.min(axis=-1).max() < COARSE else None


def resampled_parents(subject: Subject, replicates: int) -> tuple[Array, Trace] | None:
    """The parents of a few particles after an analysis and a still forecast, and the trace."""
    few = subject.sized(_FEW_PARTICLES) if subject.size_parameter else subject
    trace = few.run(SELECTIVE, replicates if subject.size_parameter else 1)
    before, after = (shown.ensemble for shown in trace.forecasts)
    if before is None or after is None or len(before[0]) > _MOST_PARTICLES:
        return None
    parents = parents_of(after, before)
    return None if parents is None else (parents, trace)


def weighted(trace: Trace, power: float = 1.0) -> Snapshot:
    """The first forecast's particles, with the weights that a power of the likelihood gives."""
    shown = trace.forecasts[0]
    errors = trace.observations[0][:, None] - trace.probe.observe(shown.members, 1)
    misfits = power * np.vecdot(errors @ inverse(trace.probe.sensor(1)[1]), errors) / 2
    weights = shown.shares * np.exp(misfits.min(axis=1, keepdims=True) - misfits)
    return Snapshot(shown.mean, shown.ensemble, weights)


class Jitter(NamedTuple):
    """What resampling adds in each replicate, in units in which the posterior covariance is I."""

    covariances: Array
    shifts: Array
    root: Array
    """Of the posterior covariance: it leads back to the problem's units."""

    @property
    def size(self) -> float:
        """The share of the variance that is added."""
        return float(self.covariances.mean(axis=0).diagonal().mean())


def jitter_of(subject: Subject, units: float = 1.0) -> Jitter:
    """For a filter that shows its particles."""
    trace = subject.run(SELECTIVE.in_units(units, units).but(surprise=2.0), 64)
    exact, after = weighted(trace), trace.forecasts[1]
    posterior, spread = exact.covariances["ensemble"], after.covariances["ensemble"]
    root = np.linalg.cholesky(posterior.mean(axis=0))
    whitener = np.linalg.inv(root)
    shifts = (after.centre - exact.centre) @ whitener.T
    return Jitter(whitener @ (spread - posterior) @ whitener.T, shifts, root)
