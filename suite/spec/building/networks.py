"""From `[observations]` to the sensors of the truth, and to those that the filters are told of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from filterbench.models import LAWS, OPERATORS, FunctionModel, Model
from filterbench.models.angles import Angles
from filterbench.models.array_arguments import as_matrix
from filterbench.models.covariance import Covariance, Diagonal, Undefined
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.laws import ErrorLaw, Law
from filterbench.models.observations.operators import (
    ChangingMatrix,
    Embedded,
    FunctionOperator,
    MatrixOperator,
    Operator,
    Selection,
    WithEstimatedParameters,
    places_among,
)
from filterbench.models.observations.sensors import Network, Sensor
from filterbench.models.parameters import BadKey, at_key
from filterbench.models.timetable import Instant
from filterbench.models.user_functions.by_name import UserFunction, arguments_of
from filterbench.spec.building.dynamics import Dynamics
from filterbench.spec.building.notes import Notes
from filterbench.spec.schema.generated import construct_by_kind
from filterbench.spec.schema.sections import Observations, SensorSection
from filterbench.spec.user_code.exceptions import call_user_function
from filterbench.spec.user_code.loading import load

_NO_COVARIANCE = (
    "this method needs a covariance R, and the law of the observations has none; use pf, or "
    "give observations.assumed_variance"
)


@dataclass(frozen=True)
class NetworkBuilder:
    """Builds the sensors, and tries each at the truth's initial mean `start` (n,)."""

    observations: Observations
    true: Dynamics
    start: Array
    scales: Array
    notes: Notes
    estimated: Sequence[str]
    """The names of the parameters that follow the filters' state."""

    @property
    def _first_instant(self) -> Instant:
        return self.true.timetable.start(1).after(1)

    def networks(self) -> tuple[Network, Network]:
        """The truth's, and the same with the variances that the filters assume."""
        observations, pairs = self.observations, []
        law = construct_by_kind(LAWS, observations.law, "observations.law")
        self.notes.add(law.remarks)
        for turn, change in enumerate(observations.schedule or [SensorSection()]):
            key = f"observations.schedule[{turn}]" if observations.schedule else "observations"
            pairs.append(self._sensors(change, law, key))
        asked = {name for true, _ in pairs for name in getattr(true.operator, "parameters", ())}
        if unasked := sorted(observations.parameters.keys() - asked):
            raise BadKey(
                f"observations.parameters.{unasked[0]}",
                "is no argument of observations.function; add it there",
            )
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
        expected = call_user_function(key, operator.at_instant(self._first_instant), self.start)
        count = call_user_function(
            "observations.law", law.at_instant(self._first_instant).count, expected
        )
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
            first = call_user_function(f"{key}.{name}", noise.at, self._first_instant)
            noise_of = noise if noise.depends_on else None
            return at_key(f"{key}.{name}", Sensor, operator, first, law, angles, noise_of)

        if law.takes_variance and source.variance is None:
            raise BadKey(f"{key}.variance", "is missing; add it")
        if not law.takes_variance and source.variance is not None:
            raise BadKey(
                f"{key}.variance",
                "is set by this law; to tell the filters an R, name it assumed_variance",
            )
        if law.takes_variance:
            true = sensor("variance", source.variance)
        else:
            true = Sensor(operator, _noise_of_law(law, count), law, angles)
        return true, true if assumed is None else sensor("assumed_variance", assumed)

    def _angles(
        self, named: list[int], operator: Operator, law: Law, count: int, key: str
    ) -> Angles:
        """The observed angles: those `named`, and those that directly observe a state's angle."""
        if max(named, default=0) >= count:
            raise BadKey(
                f"{key}.angles",
                f"{max(named)} is past the observed quantities; use 0 to {count - 1}",
            )
        inferred = list(operator.angles)
        if self.true.angles and operator.is_linear and isinstance(law, ErrorLaw):
            turns = np.zeros((len(self.true.angles.places), len(self.start)))
            turns[np.arange(len(turns)), self.true.angles.places] = 1
            weights = operator.at_instant(self._first_instant)(turns)
            is_whole_multiple = weights.any(axis=0) & (weights % 1 == 0).all(axis=0)
            inferred += np.flatnonzero(is_whole_multiple).tolist()
        moving = self.observations.shift and isinstance(operator, Selection)
        if moving and not set(named) <= set(inferred):
            raise BadKey(f"{key}.angles", "cannot follow `shift`; name them in model.angles")
        return Angles([*named, *inferred])

    def _operator(self, section: SensorSection, key: str) -> Operator:
        size = len(self.start)
        if section.operator is not None:
            return construct_by_kind(
                OPERATORS, section.operator, f"{key}.operator", model=self.true.model
            )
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
            first = call_user_function(f"{key}.matrix", matrices.at, self._first_instant)
            sites = _sites(section, len(first), key)
            if matrices.depends_on:
                return ChangingMatrix(matrices, self._first_instant, sites)
            return MatrixOperator(first, sites)
        if section.function is not None:
            return self._function(section, key)
        if isinstance(section.indices, list):
            return Selection(section.indices)
        return Selection(np.arange(0, size, section.stride or 1))

    def _function(self, section: SensorSection, key: str) -> Operator:
        function = at_key(f"{key}.function", load, section.function)
        jacobian = at_key(f"{key}.jacobian", load, section.jacobian)
        vectorised, parameters = bool(section.vectorised), self._parameters_for(function, key)
        named = at_key(f"{key}.function", UserFunction, function, 1, parameters)
        probe = np.array(self.start, ndmin=2 if vectorised else 1)
        count = np.size(
            call_user_function(f"{key}.function", lambda: named.bound(self._first_instant)(probe))
        )
        arguments = function, count, _sites(section, count, key), vectorised, jacobian, parameters
        operator = at_key(key, FunctionOperator, *arguments)
        call_user_function(f"{key}.function", operator.at_instant(self._first_instant), self.start)
        self.notes.add(operator.remarks)
        return operator

    def _parameters_for(self, function: Any, key: str) -> dict[str, float]:
        """The observations' own, and those of the model that the function asks for."""
        own, model = self.observations.parameters, self.true.model
        if shared := sorted(own.keys() & model.estimable.keys()):
            raise BadKey(
                f"observations.parameters.{shared[0]}",
                "is a parameter of the model too, which the function gets as well; keep one",
            )
        found = dict(own)
        for name, argument in list(arguments_of(function).items())[1:]:
            has_default = argument.default is not argument.empty
            # An argument such as `sigma=2` may share its name with a built-in model's by chance.
            if name in model.estimable and (isinstance(model, FunctionModel) or not has_default):
                found[name] = model.estimable[name]
            elif name in self.estimated and name not in own and not has_default:
                raise BadKey(
                    f"{key}.function",
                    f"asks for {name!r}, which has a prior and no value; give it one in "
                    f"observations.parameters, as in {{ {name} = 0.0 }}",
                )
        return found

    def with_parameters_of(self, network: Network, model: Model) -> Network:
        """With the values that the filters' `model` has, where the two share a parameter."""
        own = self.observations.parameters
        values = {name: value for name, value in model.estimable.items() if name not in own}
        sensors = [
            replace(sensor, operator=sensor.operator.with_parameters(values))
            if isinstance(sensor.operator, FunctionOperator)
            else sensor
            for sensor in network.sensors
        ]
        return replace(network, sensors=sensors)

    def for_other_states(
        self, network: Network, modelled: Array, angles: Angles, scales: Array
    ) -> Network:
        """For filters whose states are the `modelled` variables of the truth, and then parameters.

        `angles` and `scales` describe such a state.
        """
        size = len(self.start)
        if network.shift and not np.array_equal(modelled, np.arange(size)):
            raise BadKey("observations.shift", "needs a forecast model with all of the variables")
        sensors = [
            replace(sensor, operator=self._operator_on_subset(sensor, modelled, scales))
            for sensor in network.sensors
        ]
        return Network(sensors, size, network.shift, angles)

    def _operator_on_subset(self, sensor: Sensor, modelled: Array, scales: Array) -> Operator:
        size, operator = len(self.start), sensor.operator
        if isinstance(operator, Selection):
            lacking = np.setdiff1d(operator.sites, modelled)
            if lacking.size:
                raise BadKey(
                    "observations",
                    f"variable {lacking[0]} is observed, and the forecast model lacks it; give "
                    "`indices` that it has",
                )
            return Selection(places_among(modelled, operator.sites))
        embedded = Embedded(operator, modelled, size)
        state = self.start + np.random.default_rng(0).uniform(0, 0.1, size) * self.scales
        whole = call_user_function("observations", operator.at_instant(self._first_instant), state)
        part = call_user_function(
            "observations", embedded.at_instant(self._first_instant), state[modelled]
        )
        if not np.allclose(whole, part, rtol=1e-12, atol=0, equal_nan=True):
            self.notes.add(["to the filters' operator, the variables that they lack are zero"])
        if isinstance(operator, FunctionOperator):
            places = {
                name: len(modelled) + turn
                for turn, name in enumerate(self.estimated)
                if name in operator.parameters
            }
            if places:
                found = WithEstimatedParameters(operator, modelled, size, places)
                return found.at_scales(scales, sensor.angles)
        return embedded


def _sites(section: SensorSection, count: int, key: str) -> Array | None:
    if section.sites is None:
        return None
    if len(section.sites) != count:
        raise BadKey(f"{key}.sites", f"give {count}, one for each observed quantity")
    return np.array(section.sites)


def _noise_of_law(law: Law, count: int) -> Covariance:
    if law.own_variance is None:
        return Undefined(count, _NO_COVARIANCE)
    return Diagonal(np.full(count, law.own_variance))
