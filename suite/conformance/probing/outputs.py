"""The mean, the ensemble and the covariance that a filter shows after one call."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filterbench.conformance.probing.probe import Probe
from filterbench.models.numerics.arrays import Array
from filterbench.twin.blocks import Block


@dataclass(frozen=True, eq=False)
class FilterOutputs:
    """All that the filter showed after one call. Each array has a row for each replicate.

    Unlike `metrics.Belief`, it keeps every form of the covariance, so that they can be compared.
    The moments are taken in plain NumPy: compiling kernels would take longer than all the checks.
    """

    mean: Array
    ensemble: Array | None = None
    weights: Array | None = None
    ddof: int = 1
    root: Array | None = None
    matrix: Array | None = None
    inferred: bool = False
    """Whether this forecast was worked out here, for a filter that shows none."""

    @classmethod
    def of(cls, block: Block) -> "FilterOutputs":
        def read(name: str, *shape: int | None) -> Array | None:
            found = block.read(name, shape)
            return None if found is None else found.copy()  # filters may work in place

        size, belief = block.mean.shape[1], block.belief()
        root, matrix = read("covariance_root", None, size), read("covariance", size, size)
        if belief is None or belief.ensemble is None:
            return cls(block.mean.copy(), root=root, matrix=matrix)
        weights = None if belief.weights is None else belief.weights.copy()
        return cls(block.mean.copy(), belief.ensemble.copy(), weights, belief.ddof, root, matrix)

    def forecast_on(self, probe: Probe) -> "FilterOutputs":
        """The forecast from this state. It has members only if no noise would have to be drawn."""
        if self.ensemble is None or probe.Q.any():
            return FilterOutputs(probe.step(self.mean), inferred=True)
        ensemble = probe.step(self.ensemble)
        return FilterOutputs(
            self.average(ensemble), ensemble, self.weights, self.ddof, inferred=True
        )

    @cached_property
    def shares(self) -> Array:
        """The normalised weights (replicates, N)."""
        weights = np.ones(self.members.shape[:2]) if self.weights is None else self.weights
        return weights / weights.sum(axis=-1, keepdims=True)

    @property
    def effective_size(self) -> Array:
        """The effective number of members (replicates,)."""
        return 1 / np.sum(self.shares**2, axis=-1)

    @property
    def members(self) -> Array:
        """The `ensemble` (replicates, N, n), where one is known to be shown."""
        assert self.ensemble is not None
        return self.ensemble

    def average(self, values: Array) -> Array:
        """The ensemble's mean of `values` (replicates, N, k)."""
        return (self.shares[:, None] @ values)[:, 0]

    def cross(self, first: Array, second: Array) -> Array:
        """The ensemble's covariance (replicates, a, b) of two sets of values."""
        members = first.shape[1]
        unbiased = members / (members - self.ddof) if self.weights is None else 1.0
        first, second = (values - self.average(values)[:, None] for values in (first, second))
        return unbiased * (first * self.shares[..., None]).mT @ second

    @cached_property
    def centre(self) -> Array:
        """The mean of the ensemble (replicates, n) if there is one, and otherwise `mean`."""
        return self.mean if self.ensemble is None else self.average(self.ensemble)

    @cached_property
    def covariances(self) -> dict[str, Array]:
        """Covariances (replicates, n, n), by the attribute that gives it. Runs score the first."""
        found = {}
        if self.ensemble is not None:
            found["ensemble"] = self.cross(self.ensemble, self.ensemble)
        if self.root is not None:
            found["covariance_root"] = self.root.mT @ self.root
        if self.matrix is not None:
            found["covariance"] = self.matrix
        return found

    @property
    def covariance(self) -> Array | None:
        return next(iter(self.covariances.values()), None)

    @property
    def variances(self) -> Array:
        """(replicates, n). They are NaN if the filter shows no uncertainty."""
        if self.covariance is None:
            return np.full(self.mean.shape, np.nan)
        return self.covariance.diagonal(axis1=1, axis2=2)

    @property
    def is_finite(self) -> bool:
        shown = self.mean, self.ensemble, self.weights, self.root, self.matrix
        return all(np.isfinite(array).all() for array in shown if array is not None)
