"""The probes that several checks share."""

import numpy as np

from filterbench.conformance.probing.probe import HUGE_VARIANCE, Need, Probe
from filterbench.models.numerics.arrays import Array

# Nothing here is symmetric or near 1, so that no mistake cancels. H is square, so that a
# transposed matrix gives a number that can be recognised, not an exception.
H, R = np.array([[1.0, 0.6, 0.0], [0.2, 0.8, -0.5], [-0.3, 0.0, 1.0]]), np.diag([6.0, 9.0, 4.0])
BASIC = Probe(
    F=np.array([[0.8, 0.4, 0.0], [-0.3, 0.7, 0.2], [0.1, -0.2, 0.6]]),
    Q=np.diag([4.0, 2.5, 5.0]),
    P0=np.diag([9.0, 4.0, 6.0]),
    start=np.array([4.0, -3.0, 6.0]),
    sensors=((H, R),),
)
EYE, ONE = np.eye(3), np.ones((1, 1))
ANALYSIS_ONLY = BASIC.replace(F=EYE, Q=0 * EYE, cycles=1)
"""Nothing happens but the analysis."""
UNINFORMATIVE = ANALYSIS_ONLY.replace(sensors=((EYE, 1e12 * EYE),), innovation_size=0.0, cycles=2)
"""The observations say nothing, so that only inflation changes the spread."""
FIRST_OBSERVED = ANALYSIS_ONLY.replace(
    sensors=((EYE, np.diag([6.0, HUGE_VARIANCE, HUGE_VARIANCE])),),
    innovation_size=np.array([1.0, 0.0, 0.0]),
)
"""Only the first variable is observed to any effect, yet no array has an axis of length 1."""
SCALAR = Probe(ONE, 0.5 * ONE, 1.5 * ONE, np.ones(1), ((ONE, 3 * ONE),), cycles=1)
RING = 40


def add_correlations(covariance: Array) -> Array:
    spreads = np.sqrt(covariance.diagonal())
    correlation = np.array([[1.0, 0.8, -0.6], [0.8, 1.0, -0.3], [-0.6, -0.3, 1.0]])
    return np.outer(spreads, spreads) * correlation


UNEVEN_WEIGHTS = ANALYSIS_ONLY.replace(
    P0=add_correlations(BASIC.P0), sensors=((EYE, np.diag([1.0, 9.0, 9.0])),), cycles=2
)
"""The weights come out uneven enough to set off any resampling."""


def ring_observed_at(sites: list[int]) -> Probe:
    """A still ring whose variables are all well correlated, so that any taper shows."""
    units, start = np.eye(RING), 5 + np.cos(np.arange(RING))
    sensor = units[sites], np.diag(2.0 + np.arange(len(sites)))
    probe = Probe(units, 0 * units, 3 + units, start, (sensor,), cycles=1, on_ring=True)
    several = [Need.OBSERVATIONS] if len(sites) > 1 else []
    return probe.replace("a ring", needs=(Need.OWN_SIZES, Need.VARIABLES, *several))


def nonlinear_probes(length: float) -> tuple[Probe, Probe]:
    """A curved model, and a curved observation. Their slopes change over about this `length`."""

    def bend(z: Array) -> Array:
        return z + 0.5 * length * np.cos(z / length + 1)

    probe = BASIC.replace(start=length * np.array([1.5, -0.8, 0.6]), drift=0.5 * length)
    return probe.replace("a nonlinear model", f=bend), probe.replace(
        "a nonlinear observation", h=bend
    )
