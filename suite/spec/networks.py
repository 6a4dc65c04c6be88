"""From `[observations]` to the sensors of the truth, and to those that the filters are told of."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from filterbench.models import LAWS, OPERATORS
from filterbench.models.angles import Angles
from filterbench.models.covariance import Covariance, Diagonal, Undefined
from filterbench.models.functions import UserFunction
from filterbench.models.laws import ErrorLaw, Law
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations import (
    ChangingMatrix,
    Embedded,
    FunctionOperator,
    MatrixOperator,
    Operator,
    Selection,
    places_among,
)
from filterbench.models.parameters import BadKey, as_matrix
from filterbench.models.sensors import Network, Sensor
from filterbench.models.timetable import Instant
from filterbench.spec.code import load
from filterbench.spec.declared import at_key, one_of
from filterbench.spec.dynamics import Dynamics
from filterbench.spec.notes import Notes, tried
from filterbench.spec.sections import Observations, SensorSection

_NO_R = (
    "this method needs a covariance R, and the law of the observations has none; use pf, or "
    "give observations.assumed_variance"
)


@dataclass(frozen=True)
class NetworkBuilder:
    observations: Observations
    true: Dynamics
    start: Array
    scales: Array
    notes: Notes

    @property
    def _first(self) -> Instant:
        return self.true.timetable.start(1).after(1)

    def networks(self) -> tuple[Network, Network]:
        """The truth's, and the same with the variances that the filters assume."""
        observations, pairs = self.observations, []
        law = one_of(LAWS, observations.law, "observations.law")
        self.notes.add(law.remarks)
        for turn, change in enumerate(observations.schedule or [SensorSection()]):
            key = f"observations.schedule[{turn}]" if observations.schedule else "observations"
            pairs.append(self._sensors(change, law, key))
        true, told = (
            Network(sensors, len(self.start), observations.shift, self.true.angles)
            for sensors in zip(*pairs, strict=True)
        )
        return true, told

    def _sensors(self, change: SensorSection, law: Law, key: str) -> tuple[Sensor, Sensor]:
        observations = self.observations
        section = change if change.operators else observations
        operator = self._operator(section, key)
        if observations.shift and not isinstance(operator, Selection):
            raise BadKey("observations.shift", "moves indices only; use schedule for matrices")
        expected = tried(key, operator.at_instant(self._first), self.start)
        count = tried("observations.law", law.at_instant(self._first).count, expected)
        if change.angles is None and observations.angles and change.operators:
            raise BadKey(f"{key}.angles", "is missing; give it with each operator, if only as []")
        named = observations.angles if change.angles is None else change.angles
        angles = self._angles(named or [], operator, law, count, key)
        if not operator.is_linear:
            operator = operator.at_scales(self.scales, angles)
        source = observations if change.variance is None else change
        assumed = (
            source.assumed_variance if change.assumed_variance is None else change.assumed_variance
        )
        if (angles or assumed is not None) and count != len(expected):
            raise BadKey(
                f"{key}.{'angles' if angles else 'assumed_variance'}",
                f"needs an operator that gives the expected observation, of {count} quantities",
            )

        def sensor(name: str, variance: Any) -> Sensor:
            noise = self.notes.changing_covariance(f"{key}.{name}", variance, count)
            first = tried(f"{key}.{name}", noise.at, self._first)
            noise_of = noise if noise.depends_on else None
            return at_key(f"{key}.{name}", Sensor, operator, first, law, angles, noise_of)

        if law.takes_variance == (source.variance is None):
            own = "is set by this law; to tell the filters an R, name it assumed_variance"
            raise BadKey(f"{key}.variance", "is missing; add it" if law.takes_variance else own)
        if law.takes_variance:
            true = sensor("variance", source.variance)
        else:
            true = Sensor(operator, _own_noise(law, count), law, angles)
        return true, true if assumed is None else sensor("assumed_variance", assumed)

    def _angles(
        self, named: list[int], operator: Operator, law: Law, count: int, key: str
    ) -> Angles:
        """Those that are named, and those that show one of the state's angles directly."""
        if max(named, default=0) >= count:
            raise BadKey(
                f"{key}.angles",
                f"{max(named)} is past the observed quantities; use 0 to {count - 1}",
            )
        found = [*named, *operator.angles]
        if self.true.angles and operator.is_linear and isinstance(law, ErrorLaw):
            turns = np.zeros((len(self.true.angles.places), len(self.start)))
            turns[np.arange(len(turns)), self.true.angles.places] = 1
            weights = operator.at_instant(self._first)(turns)
            found += np.flatnonzero(weights.any(axis=0) & ~(weights % 1).any(axis=0)).tolist()
        moving = self.observations.shift and isinstance(operator, Selection)
        if moving and not set(named) <= set(found[len(named) :]):
            raise BadKey(f"{key}.angles", "cannot follow `shift`; name them in model.angles")
        return Angles(found)

    def _operator(self, section: SensorSection, key: str) -> Operator:
        size = len(self.start)
        if section.operator is not None:
            return one_of(OPERATORS, section.operator, f"{key}.operator", model=self.true.model)
        for name in ("indices", "sites"):
            places = getattr(section, name)
            if isinstance(places, list) and max(places, default=0) >= size:
                raise BadKey(
                    f"{key}.{name}", f"{max(places)} is past the state; use 0 to {size - 1}"
                )
        if section.matrix is not None:
            matrices = self.notes.changing(
                f"{key}.matrix", section.matrix, lambda rows: as_matrix("", rows, None, size)
            )
            first = tried(f"{key}.matrix", matrices.at, self._first)
            return (
                ChangingMatrix(matrices, self._first)
                if matrices.depends_on
                else MatrixOperator(first)
            )
        if section.function is not None:
            return self._function(section, key)
        if isinstance(section.indices, list):
            return Selection(section.indices)
        return Selection(np.arange(0, size, section.stride or 1))

    def _function(self, section: SensorSection, key: str) -> Operator:
        function = at_key(f"{key}.function", load, section.function)
        jacobian = at_key(f"{key}.jacobian", load, section.jacobian)
        vectorised, named = (
            bool(section.vectorised),
            at_key(f"{key}.function", UserFunction, function),
        )
        probe = np.array(self.start, ndmin=1 + vectorised)
        count = np.size(tried(f"{key}.function", lambda: named.bound(self._first)(probe)))
        if section.sites is not None and len(section.sites) != count:
            raise BadKey(f"{key}.sites", f"give {count}, one for each observed quantity")
        sites = None if section.sites is None else np.array(section.sites)
        operator = at_key(key, FunctionOperator, function, count, sites, vectorised, jacobian)
        tried(f"{key}.function", operator.at_instant(self._first), self.start)
        self.notes.add(operator.remarks)
        return operator

    def for_other_states(self, network: Network, carried: Array, angles: Angles) -> Network:
        """For filters whose states begin with the `carried` variables of the truth."""
        size = len(self.start)
        if network.shift and not np.array_equal(carried, np.arange(size)):
            raise BadKey("observations.shift", "needs a forecast model with all of the variables")
        sensors = [
            replace(sensor, operator=self._restricted(sensor.operator, carried))
            for sensor in network.sensors
        ]
        return Network(sensors, size, network.shift, angles)

    def _restricted(self, operator: Operator, carried: Array) -> Operator:
        size = len(self.start)
        if isinstance(operator, Selection):
            for lacking in np.setdiff1d(operator.sites, carried)[:1]:
                raise BadKey(
                    "observations",
                    f"variable {lacking} is observed, and the forecast model lacks it; give "
                    "`indices` that it has",
                )
            return Selection(places_among(carried, operator.sites))
        embedded = Embedded(operator, carried, size)
        state = self.start + np.random.default_rng(0).uniform(0, 0.1, size) * self.scales
        whole = tried("observations", operator.at_instant(self._first), state)
        part = tried("observations", embedded.at_instant(self._first), state[carried])
        if not np.allclose(whole, part, rtol=1e-12, atol=0, equal_nan=True):
            self.notes.add(["to the filters' operator, the variables that they lack are zero"])
        return embedded


def _own_noise(law: Law, count: int) -> Covariance:
    if law.own_variance is None:
        return Undefined(count, _NO_R)
    return Diagonal(np.full(count, law.own_variance))
