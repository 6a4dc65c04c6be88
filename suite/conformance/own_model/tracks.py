"""Simulated tracks of the stated system, and what a filter shows along them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from filterbench.conformance.traces import Snapshot
from filterbench.models.angles import Angles
from filterbench.models.initial_law import InitialLaw
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import BadKey
from filterbench.models.problem import Problem
from filterbench.models.system import System
from filterbench.spec.building.function_checks import vet
from filterbench.spec.building.system import build
from filterbench.spec.schema.experiment import Setting
from filterbench.spec.user_code.global_generators import seeded_globals
from filterbench.spec.user_code.loading import describe
from filterbench.spec.user_code.shapes import shows_forecast
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle, run_cycles
from filterbench.twin.seeds import Seeds
from filterbench.twin.truth import centres, told_law

MOST_CYCLES, MOST_VARIABLES = 100, 50
TRACKS = 2
"""An explanation is fitted on the first, and must predict the second."""
_SEEDS = Seeds(0, range(TRACKS), "checks")
_NEAR_CUT = 3  # standard deviations of an observation


@dataclass(frozen=True, eq=False)
class Tracks:
    """The system that the filters are told of, and observations that it could have made."""

    system: System
    law: InitialLaw
    observations: list[Array]
    """(tracks, p) for each cycle."""
    names: list[str]
    """Of the state's variables, for messages."""

    @classmethod
    def of(cls, setting: Setting) -> Self:
        """Raises BadKey if the setting cannot serve."""
        system, truth = build(setting)
        _require_reference(system)
        vet(setting, system, truth)
        law, rng = told_law(system, truth, centres(truth, _SEEDS)), _SEEDS.streams("truth")
        states, observations = law.sample(rng, 1)[:, 0], []
        for cycle in range(1, min(setting.run.cycles, MOST_CYCLES) + 1):
            states, sensor = system.forecast(states, rng, cycle), system.sensor(cycle)
            observations.append(_across_cut(sensor, sensor.sample(rng, states), states))
            if not (np.isfinite(states).all() and np.isfinite(observations[-1]).all()):
                raise BadKey("model", f"its own track blows up in cycle {cycle}; check the model")
        names = enumerate(setting.state_names(system.model.size))
        return cls(system, law, observations, [f"`{n}`" if n else f"x[{i}]" for i, n in names])

    def slots(self, cycle: int) -> slice:
        """The places of a cycle's observations, when a schedule's sensors stand side by side."""
        sizes = [sensor.noise.size for sensor in self.system.network.sensors]
        turn = (cycle - 1) % len(sizes)
        return slice(sum(sizes[:turn]), sum(sizes[: turn + 1]))

    @property
    def quantities(self) -> list[tuple[int, str]]:
        """For each of those places, its index in its own sensor, and words for that sensor."""
        sensors = self.system.network.sensors
        return [
            (index, f" of schedule[{turn}]" if len(sensors) > 1 else "")
            for turn, sensor in enumerate(sensors)
            for index in range(sensor.noise.size)
        ]

    def as_expected(self, cycle: int, states: Array) -> Self:
        """After `cycle`, the observations are exactly those that follow from the `states` there."""
        problem, observations = Problem(self.system), self.observations[:cycle]
        while problem.cycle < len(self.observations):
            problem.begin_cycle()
            if problem.cycle > cycle:
                states = problem.step(states)
                observations.append(problem.sensor.angles.wrapped(problem.observe(states)))
        return replace(self, observations=observations)

    def forked(self, track: int, cycle: int, endings: Array) -> Self:
        """Copies of one track, which end in `cycle` with the observations `endings` (copies, p)."""
        copies = [track] * len(endings)
        shared = [each[copies] for each in self.observations[: cycle - 1]]
        law = self.law.centred_on(self.law.mean[copies])
        return replace(self, law=law, observations=[*shared, endings])


@contextmanager
def running_the_file() -> Iterator[None]:
    """What the experiment's own functions raise is bad input, and no fault of the filter."""
    try:
        yield
    except BadKey:
        raise
    except Exception as error:
        problem = f"along a simulated track, it raised {describe(error)}"
        raise BadKey("a function of the file", problem) from error


def _require_reference(system: System) -> None:
    if system.model.is_random:
        raise BadKey("model.step", "`check --on` needs additive noise; state it as model.noise")
    if not all(sensor.has_covariance for sensor in system.network.sensors):
        raise BadKey("observations", "`check --on` needs an R; give an `assumed_variance`")
    quantities = sum(sensor.noise.size for sensor in system.network.sensors)
    if max(system.model.size, quantities) > MOST_VARIABLES:
        limit = f"{MOST_VARIABLES} variables and as many observed quantities"
        raise BadKey("model", f"`check --on` takes up to {limit}; state a smaller system")


def _across_cut(sensor: Sensor, observations: Array, states: Array) -> Array:
    """An angle that passes ±π is seen on the other side, as chance would arrange only rarely."""
    places = sensor.angles.places
    exact = sensor.angles.wrapped(sensor.operator(states))[:, places]
    near = np.pi - np.abs(exact) < _NEAR_CUT * np.sqrt(sensor.noise.variances[places])
    seen = observations[:, places]
    observations[:, places] = np.where(near, np.copysign(seen, -exact), seen)
    return observations


@dataclass(eq=False)
class Run:
    """All that a filter showed, with the angles of its members gathered on one side of the cut."""

    angles: Angles
    shows_forecast: bool
    initial: Snapshot | None = None
    forecasts: list[Snapshot] = field(default_factory=list)
    analyses: list[Snapshot] = field(default_factory=list)

    def begin(self, block: Block) -> None:
        """An adapter shows the file's own initial mean for a filter that has none yet."""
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

    def read(self, block: Block) -> Snapshot:
        shown = Snapshot.of(block)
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
