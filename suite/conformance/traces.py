"""What a filter does on a probe, half cycle by half cycle."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filterbench.conformance.probes import Probe
from filterbench.models.numerics.arrays import Array
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle
from filterbench.twin.smoothing import Hindsight


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What the filter showed after one call, for each of R replicates.

    The moments are taken in plain NumPy: compiling kernels would take longer than all the checks.
    """

    mean: Array
    ensemble: Array | None = None
    weights: Array | None = None
    ddof: int = 1
    root: Array | None = None
    matrix: Array | None = None

    @classmethod
    def of(cls, block: Block) -> "Snapshot":
        belief = block.belief()
        if belief is None:
            return cls(block.mean.copy())
        ensemble, weights, root, matrix = (
            None if array is None else array.copy()  # filters may work in place
            for array in (belief.ensemble, belief.weights, belief.root, belief.covariance)
        )
        return cls(block.mean.copy(), ensemble, weights, belief.ddof, root, matrix)

    @cached_property
    def shares(self) -> Array:
        """Each member's part in a mean (replicates, N)."""
        assert self.ensemble is not None
        weights = np.ones(self.ensemble.shape[:2]) if self.weights is None else self.weights
        return weights / weights.sum(axis=-1, keepdims=True)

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
        return self.mean if self.ensemble is None else self.average(self.ensemble)

    @cached_property
    def covariance(self) -> Array | None:
        if self.ensemble is not None:
            return self.cross(self.ensemble, self.ensemble)
        return self.matrix if self.root is None else self.root.mT @ self.root

    @property
    def is_finite(self) -> bool:
        shown = self.mean, self.ensemble, self.weights, self.root, self.matrix
        return all(np.isfinite(array).all() for array in shown if array is not None)

    @property
    def variances(self) -> Array:
        assert self.covariance is not None
        return self.covariance.diagonal(axis1=1, axis2=2)


class Trace:
    """Supplies a probe's cycles to the time loop, and records the filter's answers."""

    def __init__(self, probe: Probe, replicates: int) -> None:
        self.probe, self._replicates = probe, replicates
        self.forecasts: list[Snapshot] = []
        self.analyses: list[Snapshot] = []
        self.observations: list[Array] = []
        self.model_runs = 0.0
        """In the last cycle's forecast."""
        self.scales: list[Array] = []
        """The Kalman covariance after each call, once `gaps` has needed it."""
        self.minded: set[str] = set()
        """As for the `Problem`."""
        self._counted = 0.0
        self.smooths = False
        self.lag: int | None = None
        self.smoothed: dict[tuple[int, int], tuple[Array, Array]] = {}
        """If asked for: the means and spreads, by their cycle and that after which they came."""
        self._hindsight: Hindsight | None = None

    def begin(self, block: Block, smoothing: bool) -> None:
        self.smooths = block.smooths
        if smoothing:
            self._hindsight = Hindsight(block, self.probe.cycles)
            self.lag = self._hindsight.lag

    def cycles(self) -> Iterator[Cycle]:
        for number in range(1, self.probe.cycles + 1):
            present = self.probe.present(number)
            self.observations.append(np.zeros((self._replicates, present.sum())))
            # The filter gets a read-only view of an array that `forecast` fills in.
            yield Cycle(number, self.observations[-1].view(), None if present.all() else present)

    def forecast(self, cycle: Cycle, block: Block) -> None:
        probe, number = self.probe, cycle.number
        self.forecasts.append(Snapshot.of(block))
        self.model_runs = block.evaluations - self._counted
        if probe.observations is None:
            self.observations[-1][:] = probe.observe(block.mean, number) + probe.innovation(number)
        else:
            self.observations[-1][:] = probe.observations[number - 1]

    def analysis(self, cycle: Cycle, block: Block) -> None:
        self.analyses.append(Snapshot.of(block))
        self._counted, self.minded = block.evaluations, block.problem.minded
        if self._hindsight:
            for number, mean, spread in self._hindsight.due(cycle.number, to_the_end=True):
                self.smoothed[number, cycle.number] = mean, spread

    def snapshots(self) -> Iterator[tuple[int, str, Snapshot]]:
        """Each with its cycle and the call that it followed."""
        for cycle, pair in enumerate(zip(self.forecasts, self.analyses, strict=True), 1):
            yield cycle, "predict", pair[0]
            yield cycle, "update", pair[1]

    @property
    def members(self) -> int | None:
        ensemble = self.forecasts[0].ensemble
        return None if ensemble is None else ensemble.shape[1]

    @property
    def shift(self) -> Array:
        """How far the first analysis moved the mean (replicates, n)."""
        return self.analyses[0].mean - self.forecasts[0].mean

    @property
    def is_finite(self) -> bool:
        return all(snapshot.is_finite for _, _, snapshot in self.snapshots())
