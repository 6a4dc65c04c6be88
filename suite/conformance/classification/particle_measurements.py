"""Small runs that measure how a particle filter weights, resamples and jitters."""

from typing import NamedTuple

import numpy as np

from filterbench.conformance.matrices import pseudo_inverse
from filterbench.conformance.probing.outputs import FilterOutputs
from filterbench.conformance.probing.problems import UNEVEN_WEIGHTS
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.probing.trace import Trace
from filterbench.conformance.tolerances import COARSE
from filterbench.models.numerics.arrays import Array

_FEW_PARTICLES, _MOST_PARTICLES = 8, 3000


def parents_of(children: Array, parents: Array) -> Array | None:
    """For each child (replicates, N), the parent that it copies; None if some copy none."""
    distances = np.abs(children[:, :, None] - parents[:, None]).max(axis=-1)
    return distances.argmin(axis=-1) if distances.min(axis=-1).max() < COARSE else None


def resampled_parents(subject: Subject, replicates: int) -> tuple[Array, Trace] | None:
    """The parents of a few particles after an analysis and a still forecast, and the trace."""
    few = subject.with_size(_FEW_PARTICLES) if subject.size_parameter else subject
    trace = few.run(UNEVEN_WEIGHTS, replicates if subject.size_parameter else 1)
    before, after = (shown.ensemble for shown in trace.forecasts)
    if before is None or after is None or len(before[0]) > _MOST_PARTICLES:
        return None
    parents = parents_of(after, before)
    return None if parents is None else (parents, trace)


def reweight_forecast(trace: Trace, power: float = 1.0) -> FilterOutputs:
    """The first forecast's particles, with the weights that a power of the likelihood gives."""
    shown = trace.forecasts[0]
    errors = trace.observations[0][:, None] - trace.probe.observe(shown.members, 1)
    costs = power * np.vecdot(errors @ pseudo_inverse(trace.probe.sensor(1)[1]), errors) / 2
    weights = shown.shares * np.exp(costs.min(axis=1, keepdims=True) - costs)
    return FilterOutputs(shown.mean, shown.ensemble, weights)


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
    trace = subject.run(UNEVEN_WEIGHTS.in_units(units, units).replace(innovation_size=2.0), 64)
    exact, after = reweight_forecast(trace), trace.forecasts[1]
    posterior, spread = exact.covariances["ensemble"], after.covariances["ensemble"]
    root = np.linalg.cholesky(posterior.mean(axis=0))
    whitener = np.linalg.inv(root)
    shifts = (after.centre - exact.centre) @ whitener.T
    return Jitter(whitener @ (spread - posterior) @ whitener.T, shifts, root)
