"""Running the filter along the simulated tracks, and recording what it shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from filterbench.conformance.own_model.tracks import TRACKS, Tracks
from filterbench.conformance.probing.outputs import FilterOutputs
from filterbench.models.angles import Angles
from filterbench.spec.user_code.global_generators import seeded_globals
from filterbench.spec.user_code.shapes import shows_forecast
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle, run_cycles
from filterbench.twin.seeds import Seeds


@dataclass(eq=False)
class Run:
    """All that a filter showed, with the angles of its members gathered on one side of ±π."""

    angles: Angles
    shows_forecast: bool
    initial: FilterOutputs | None = None
    forecasts: list[FilterOutputs] = field(default_factory=list)
    analyses: list[FilterOutputs] = field(default_factory=list)

    def begin(self, block: Block) -> None:
        """Record the initial state, unless it is only the stated mean that an adapter fills in."""
        stated = block.mean
        if (mean := block.read("mean", stated.shape[1:])) is not None:
            block.mean = mean
            shown = self.read(block)
            if self.shows_forecast or shown.covariance is not None or (mean != stated).any():
                self.initial = shown

    def forecast(self, cycle: Cycle, block: Block) -> None:
        if self.shows_forecast:
            self.forecasts.append(self.read(block))

    def analysis(self, cycle: Cycle, block: Block) -> None:
        self.analyses.append(self.read(block))

    def read(self, block: Block) -> FilterOutputs:
        shown = FilterOutputs.of(block)
        if shown.ensemble is None:
            return shown
        return replace(shown, ensemble=self.angles.gathered(shown.ensemble, shown.weights))


@dataclass(frozen=True)
class Runner:
    """The filter under test."""

    factory: Any
    parameters: Mapping[str, Any]

    def run(self, tracks: Tracks, streams: Sequence[int] = range(TRACKS)) -> Run:
        """Each track has one of the random `streams`. Raises Unsuitable, or FilterFailure."""
        seeds = [Seeds(0, range(i, i + 1), "checks").sequences("filter")[0] for i in streams]
        run = Run(tracks.system.angles, shows_forecast(self.factory))
        cycles = [Cycle(k, each.copy()) for k, each in enumerate(tracks.observations, 1)]
        width = tracks.system.network.most_quantities
        record = np.full((len(seeds), len(cycles), width), np.nan)
        for cycle in cycles:
            record[:, cycle.number - 1, : cycle.observation.shape[1]] = cycle.observation
        with seeded_globals(seeds[0]):
            block = Block(
                self.factory,
                self.parameters,
                tracks.system,
                tracks.law,
                seeds,
                record=lambda: record,
            )
            run.begin(block)
            run_cycles(block, cycles, run)
            block.require_no_look_ahead()
        return run
