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
    """All that the filter showed after one call. Each array has a row for each replicate.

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
    def of(cls, block: Block) -> "Snapshot":
        def read(name: str, *shape: int | None) -> Array | None:
            found = block.read(name, shape)
            return None if found is None else found.copy()  # filters may work in place

        size, belief = block.mean.shape[1], block.belief()
        others = read("covariance_root", None, size), read("covariance", size, size)
        if belief is None or belief.ensemble is None:
            return cls(block.mean.copy(), None, None, 1, *others)
        weights = None if belief.weights is None else belief.weights.copy()
        return cls(block.mean.copy(), belief.ensemble.copy(), weights, belief.ddof, *others)

    def carried_through(self, probe: Probe) -> "Snapshot":
        """The forecast from this state. It has members only if no noise would have to be drawn."""
        if self.ensemble is None or probe.Q.any():
            return Snapshot(probe.step(self.mean), inferred=True)
        ensemble = probe.step(self.ensemble)
        return Snapshot(self.average(ensemble), ensemble, self.weights, self.ddof, inferred=True)

    @cached_property
    def shares(self) -> Array:
        """Each member's part in a mean (replicates, N)."""
        weights = np.ones(self.members.shape[:2]) if self.weights is None else self.weights
        return weights / weights.sum(axis=-1, keepdims=True)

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
        return self.mean if self.ensemble is None else self.average(self.ensemble)

    @cached_property
    def covariances(self) -> dict[str, Array]:
        """By the attribute that gives it. The first is the one that a run scores."""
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


class Trace:
    """Supplies a probe's cycles to the time loop, and records the filter's answers."""

    def __init__(self, probe: Probe, block: Block, smoothing: bool) -> None:
        self.probe, self.problem, self._replicates = probe, block.problem, len(block.mean)
        self.shows_forecast, self.smooths = block.shows_forecast, block.smooths
        self.forecasts: list[Snapshot] = []
        self.analyses: list[Snapshot] = []
        self.observations: list[Array] = []
        self.model_runs = 0.0
        """Those of one replicate, over all the cycles."""
        self.yardsticks: list[Array] = []
        """The Kalman covariance after each call, once `gaps` has needed it."""
        self.smoothed: dict[tuple[int, int], tuple[Array, Array]] = {}
        """If asked for: the means and spreads, by their cycle and that after which they came."""
        self.hindsight = Hindsight(block, probe.cycles) if smoothing else None

    def cycles(self) -> Iterator[Cycle]:
        for number in range(1, self.probe.cycles + 1):
            present = self.probe.present(number)
            self.observations.append(np.zeros((self._replicates, present.sum())))
            # The filter gets a read-only view of an array that `forecast` fills in.
            yield Cycle(number, self.observations[-1].view(), None if present.all() else present)

    def forecast(self, cycle: Cycle, block: Block) -> None:
        probe, number, shown = self.probe, cycle.number, Snapshot.of(block)
        if not self.shows_forecast and cycle.observation.size:
            shown = shown.carried_through(probe.at(number))
        self.forecasts.append(shown)
        if probe.observations is None:
            self.observations[-1][:] = probe.observe(shown.mean, number) + probe.innovation(number)
        else:
            self.observations[-1][:] = probe.observations[number - 1, probe.present(number)]

    def analysis(self, cycle: Cycle, block: Block) -> None:
        self.analyses.append(Snapshot.of(block))
        self.model_runs = block.evaluations
        if self.hindsight:
            for number, mean, spread in self.hindsight.due(cycle.number, to_the_end=True):
                self.smoothed[number, cycle.number] = mean, spread

    def snapshots(self) -> Iterator[tuple[str, str, Snapshot]]:
        """Those that the filter itself showed, each with the call before it and with `when`."""
        for cycle, pair in enumerate(zip(self.forecasts, self.analyses, strict=True), 1):
            for method, shown in zip(("predict", "update"), pair, strict=True):
                if not shown.inferred:
                    yield method, self.when(cycle, method), shown

    def when(self, cycle: int, method: str) -> str:
        return f"after {method} in cycle {cycle}" if self.shows_forecast else f"after cycle {cycle}"

    @property
    def members(self) -> int | None:
        ensemble = self.analyses[0].ensemble
        return None if ensemble is None else ensemble.shape[1]

    @property
    def shift(self) -> Array:
        """How far the first analysis moved the mean (replicates, n)."""
        return self.analyses[0].mean - self.forecasts[0].mean

    @property
    def is_finite(self) -> bool:
        return all(snapshot.is_finite for _, _, snapshot in self.snapshots())
