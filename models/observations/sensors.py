"""Sensors, which pair an operator with the law of its errors, and networks of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from filterbench.models.angles import NO_ANGLES, Angles
from filterbench.models.covariance import Covariance, Undefined
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random
from filterbench.models.observations.laws import Gaussian, Law
from filterbench.models.observations.operators import Operator, Selection
from filterbench.models.timetable import Changing, Instant

_MAX_CACHED_SUBSET_NUMBERS = 10_000
_MAX_CACHED_SITES = 100_000


@dataclass(frozen=True, eq=False)
class Sensor:
    """What is observed in one cycle: an operator, the covariance of its errors, and their law.

    If the covariance changes, `noise_of` gives it, and `noise` is that of the first cycle.
    """

    operator: Operator
    noise: Covariance
    law: Law = field(default_factory=Gaussian)
    angles: Angles = NO_ANGLES
    noise_of: Changing[Covariance] | None = None

    def __post_init__(self) -> None:
        self.law.check(self.noise)

    @cached_property
    def depends_on(self) -> frozenset[str]:
        """What it reads of the instant."""
        parts = self.operator, self.law, self.noise_of
        return frozenset().union(*(part.depends_on for part in parts if part))

    @property
    def has_covariance(self) -> bool:
        """Whether there is an R, for the filters that need one."""
        return not isinstance(self.noise, Undefined)

    def at_instant(self, instant: Instant) -> "Sensor":
        """A copy with the operator, noise and law of an observation at this instant."""
        return replace(
            self,
            operator=self.operator.at_instant(instant),
            noise=self.noise_of.at(instant) if self.noise_of else self.noise,
            law=self.law.at_instant(instant),
        )

    def sample(self, rng: Random, states: Array) -> Array:
        """An observation (..., p) of each of the states (..., n)."""
        return self.angles.wrapped(self.law.sample(rng, self.operator(states), self.noise))

    def log_density(self, observation: Array, states: Array) -> Array:
        """The log-likelihood (...,) of `observation` (..., p) at each of the states (..., n)."""
        expected = self.angles.nearest(self.operator(states), observation)
        return self.law.log_density(observation, expected, self.noise)

    def subset(self, kept: Array) -> "Sensor":
        """The sensor of the quantities that the boolean mask (p,) keeps. Small ones are cached."""
        key = kept.tobytes()
        found = self._subsets.get(key)
        if found is None:
            found = self._make_subset(kept)
            if len(self._subsets) * len(kept) ** 2 < _MAX_CACHED_SUBSET_NUMBERS:
                self._subsets[key] = found
        return found

    @cached_property
    def _subsets(self) -> dict[bytes, "Sensor"]:
        return {}

    def _make_subset(self, kept: Array) -> "Sensor":
        parts = self.noise.subset(kept), self.law, self.angles.among(kept)
        if not self.law.takes_gaps:
            return Sensor(self.operator.subset(kept), *parts)
        operator = self.operator.subset(kept) if self.has_covariance else self.operator
        return _WithGaps(operator, *parts, whole=self, kept=kept)


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithGaps(Sensor):
    """A subset whose law needs the whole observation, with NaN for the missing values."""

    whole: Sensor
    kept: Array

    def log_density(self, observation: Array, states: Array) -> Array:
        filled = np.full((*observation.shape[:-1], len(self.kept)), np.nan)
        filled[..., self.kept] = observation
        return self.whole.log_density(filled, states)


@dataclass(frozen=True, eq=False)
class Network:
    """Sensors that take turns, cycle by cycle. Selections move `shift` places round the state."""

    sensors: Sequence[Sensor]
    state_size: int
    shift: int = 0
    state_angles: Angles = NO_ANGLES

    @property
    def most_quantities(self) -> int:
        """The largest number of quantities that any cycle observes."""
        return max(sensor.noise.size for sensor in self.sensors)

    def at(self, cycle: int) -> Sensor:
        """The sensor whose turn it is in a cycle, counted from 1."""
        turn = max(cycle - 1, 0)
        phase, offset = turn % len(self.sensors), turn * self.shift % self.state_size
        if not offset:
            return self.sensors[phase]
        if (phase, offset) in self._shifted:
            return self._shifted[phase, offset]
        sensor = self.sensors[phase]
        assert isinstance(sensor.operator, Selection)
        sites = (sensor.operator.sites + offset) % self.state_size
        sensor = replace(sensor, operator=Selection(sites), angles=self.state_angles.among(sites))
        if len(self._shifted) * len(sites) < _MAX_CACHED_SITES:
            self._shifted[phase, offset] = sensor
        return sensor

    @cached_property
    def _shifted(self) -> dict[tuple[int, int], Sensor]:
        return {}
