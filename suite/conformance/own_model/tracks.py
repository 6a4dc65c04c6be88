"""Simulated tracks of the system that the experiment states."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from filterbench.models.initial_law import InitialLaw
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import BadKey
from filterbench.models.problem import Problem
from filterbench.models.system import System
from filterbench.spec.building.function_checks import check_user_functions
from filterbench.spec.building.system import build
from filterbench.spec.schema.experiment import Setting
from filterbench.spec.user_code.exceptions import describe_exception
from filterbench.twin.seeds import Seeds
from filterbench.twin.truth import filter_initial_law, initial_means

MOST_CYCLES, MOST_VARIABLES = 100, 50
TRACKS = 2
"""An explanation is fitted on the first, and must predict the second."""
_SEEDS = Seeds(0, range(TRACKS), "checks")
_NEAR_WRAPAROUND = 3  # standard deviations of an observation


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
        check_user_functions(setting, system, truth)
        law, rng = (
            filter_initial_law(system, truth, initial_means(truth, _SEEDS)),
            _SEEDS.streams("truth"),
        )
        states, observations = law.sample(rng, 1)[:, 0], []
        for cycle in range(1, min(setting.run.cycles, MOST_CYCLES) + 1):
            states, sensor = system.forecast(states, rng, cycle), system.sensor(cycle)
            observations.append(_force_wraparound(sensor, sensor.sample(rng, states), states))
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

    def with_expected_observations(self, cycle: int, states: Array) -> Self:
        """After `cycle`, the observations are exactly those that follow from the `states` there."""
        problem, observations = Problem(self.system), self.observations[:cycle]
        while problem.cycle < len(self.observations):
            problem.begin_cycle()
            if problem.cycle > cycle:
                states = problem.step(states)
                observations.append(problem.sensor.angles.wrapped(problem.observe(states)))
        return replace(self, observations=observations)

    def fork(self, track: int, cycle: int, endings: Array) -> Self:
        """Copies of one track, which end in `cycle` with the observations `endings` (copies, p)."""
        copies = [track] * len(endings)
        shared = [each[copies] for each in self.observations[: cycle - 1]]
        law = self.law.centred_on(self.law.mean[copies])
        return replace(self, law=law, observations=[*shared, endings])


@contextmanager
def experiment_errors() -> Iterator[None]:
    """What the experiment's own functions raise is bad input, and no fault of the filter."""
    try:
        yield
    except BadKey:
        raise
    except Exception as error:
        problem = f"along a simulated track, it raised {describe_exception(error)}"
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


def _force_wraparound(sensor: Sensor, observations: Array, states: Array) -> Array:
    """Put the observation of an angle near ±π on the other side, which chance seldom does."""
    places = sensor.angles.places
    exact = sensor.angles.wrapped(sensor.operator(states))[:, places]
    near = np.pi - np.abs(exact) < _NEAR_WRAPAROUND * np.sqrt(sensor.noise.variances[places])
    seen = observations[:, places]
    observations[:, places] = np.where(near, np.copysign(seen, -exact), seen)
    return observations
