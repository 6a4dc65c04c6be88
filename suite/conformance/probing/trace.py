"""What a filter does on a probe, half cycle by half cycle."""

from collections.abc import Iterator

import numpy as np

from filterbench.conformance.probing.outputs import FilterOutputs
from filterbench.conformance.probing.probe import Probe
from filterbench.models.numerics.arrays import Array
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle
from filterbench.twin.smoothing import SmoothedEstimates


class Trace:
    """Supplies a probe's cycles to the time loop, and records the filter's answers."""

    def __init__(self, probe: Probe, block: Block, smoothing: bool) -> None:
        self.probe, self.problem, self._replicates = probe, block.problem, len(block.mean)
        self.shows_forecast, self.smooths = block.shows_forecast, block.smooths
        self.forecasts: list[FilterOutputs] = []
        self.analyses: list[FilterOutputs] = []
        self.observations: list[Array] = []
        self.model_runs = 0.0
        """The evaluations of the model in one replicate, over all the cycles."""
        self.reference_covariances: list[Array] = []
        """The Kalman covariance after each call, once a Comparison has computed it."""
        self.smoothed: dict[tuple[int, int], tuple[Array, Array]] = {}
        """Smoothed means and deviations, by the cycle estimated and the last cycle observed."""
        self.hindsight = SmoothedEstimates(block, probe.cycles) if smoothing else None

    def cycles(self) -> Iterator[Cycle]:
        for number in range(1, self.probe.cycles + 1):
            present = self.probe.present(number)
            self.observations.append(np.zeros((self._replicates, present.sum())))
            # The filter gets a read-only view of an array that `forecast` fills in.
            yield Cycle(number, self.observations[-1].view(), None if present.all() else present)

    def forecast(self, cycle: Cycle, block: Block) -> None:
        probe, number, shown = self.probe, cycle.number, FilterOutputs.of(block)
        if not self.shows_forecast and cycle.observation.size:
            shown = shown.forecast_on(probe.at(number))
        self.forecasts.append(shown)
        if probe.observations is None:
            self.observations[-1][:] = probe.observe(shown.mean, number) + probe.innovation(number)
        else:
            self.observations[-1][:] = probe.observations[number - 1, probe.present(number)]

    def analysis(self, cycle: Cycle, block: Block) -> None:
        self.analyses.append(FilterOutputs.of(block))
        self.model_runs = block.evaluations
        if self.hindsight:
            for number, mean, spread in self.hindsight.due(cycle.number, to_the_end=True):
                self.smoothed[number, cycle.number] = mean, spread

    def outputs(self) -> Iterator[tuple[str, str, FilterOutputs]]:
        """For each call: the method, its time in words, and what the filter itself showed."""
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
        return all(shown.is_finite for _, _, shown in self.outputs())
