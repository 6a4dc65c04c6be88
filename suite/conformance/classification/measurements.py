"""Small runs that each measure one property of a filter's analysis."""

from typing import NamedTuple

import numpy as np

from filterbench.conformance.kalman.comparison import HUGE_INNOVATION
from filterbench.conformance.kalman.reference import stages
from filterbench.conformance.matrices import pseudo_inverse
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.problems import ANALYSIS_ONLY, BASIC, EYE, UNINFORMATIVE
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.probing.trace import Trace
from filterbench.conformance.tolerances import ROUNDING
from filterbench.models.numerics.arrays import Array


class Response(NamedTuple):
    """The part of the first analysis that is due to the innovation, and not to random numbers."""

    trace: Trace
    shift: Array
    """(replicates, n)"""

    @property
    def shares(self) -> Array:
        """The share (replicates,) of the innovation by which the observed mean follows it."""
        (operator, noise), innovation = self.trace.probe.sensor(1), self.trace.probe.innovation(1)
        pull = pseudo_inverse(noise) @ innovation
        return self.shift @ operator.T @ pull / (innovation @ pull)

    def relative_to_kalman(self, subject: Subject) -> Array:
        """Each variable's move (n,), over the one that the Kalman gain would give."""
        analysis = list(stages(subject, self.trace))[1]
        return (self.shift / (analysis.mean - self.trace.forecasts[0].centre))[0]


def response(subject: Subject, probe: Probe, replicates: int | None = 1) -> Response:
    """Measure the response from two runs with the same random numbers and opposite innovations."""
    if subject.generator == "unseeded" and subject.has_gain and subject.shows_forecast:
        trace = subject.run(
            probe.replace(innovation_size=HUGE_INNOVATION * probe.innovation_size, cycles=1),
            replicates,
        )
        return Response(trace, trace.shift)
    above, below = (
        subject.run(
            probe.replace(innovation_size=sign * probe.innovation_size, cycles=1), replicates
        )
        for sign in (1, -1)
    )
    return Response(above, (above.shift - below.shift) / 2)


def is_linear_in_observation(subject: Subject, probe: Probe) -> bool:
    """Whether the increment is linear in the observation, unlike an iterated or a weighted one.

    A filter whose draws cannot be repeated is assumed to be linear.
    """
    if subject.generator == "unseeded":
        return True
    low, middle, high = (
        subject.run(probe.replace(innovation_size=size * probe.innovation_size, cycles=1), 1).shift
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


def variance_growth(subject: Subject) -> float:
    """The factor by which a cycle without noise or information multiplies the variance.

    It is NaN if the filter shows none, or diverges.
    """
    first, second = subject.run(UNINFORMATIVE, 1).analyses
    return float((second.variances / first.variances).mean())


def precise_variance_ratio(subject: Subject) -> float:
    """The variance after a precise observation, over the Kalman filter's. Relaxation shows here."""
    trace = subject.run(
        ANALYSIS_ONLY.replace(sensors=((EYE, BASIC.P0 / 50),), innovation_size=0.0), 4
    )
    analysis = list(stages(subject, trace))[1]
    return float((analysis.shown.variances / analysis.covariance.diagonal(0, -2, -1)).mean())
