"""Observation operators, and the sensors that pair one with its noise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.covariance import Covariance
from filterbench.models.differences import Differenced, directional_derivative
from filterbench.models.dynamics.function import StateFunction
from filterbench.models.laws import Gaussian, Law
from filterbench.models.numerics.arrays import Array, apply_matrix, frozen
from filterbench.models.numerics.streams import Random


class Operator(Differenced, ABC):
    """A map from states (..., n) to observed quantities (..., p).

    A subclass gives `__call__`, and sets `is_linear = False` unless it is a matrix's product.
    """

    kind: ClassVar[str]
    is_linear = True
    sites: Array | None = None
    """For each quantity, the state variable at whose position it sits; None if it has no place."""

    @abstractmethod
    def __call__(self, states: Array) -> Array: ...

    def tangent(self, state: Array, directions: Array) -> Array:
        """The derivative (..., m, p) at `state` (..., n) along `directions` (..., m, n)."""
        if self.is_linear:
            return self(directions)
        return directional_derivative(self, state, directions, self._scales)

    @property
    def has_own_tangent(self) -> bool:
        """Whether `tangent` comes from a formula, and not from differences."""
        return self.is_linear or type(self).tangent is not Operator.tangent

    def subset(self, kept: Array) -> "Operator":
        """The operator of the quantities that the mask keeps."""
        return _Subset(self, kept)


class _Subset(Operator):
    def __init__(self, whole: Operator, kept: Array) -> None:
        self._whole, self._kept, self.is_linear = whole, kept, whole.is_linear
        self.sites = None if whole.sites is None else whole.sites[kept]

    def __call__(self, states: Array) -> Array:
        return self._whole(states)[..., self._kept]

    def tangent(self, state: Array, directions: Array) -> Array:
        return self._whole.tangent(state, directions)[..., self._kept]


class Selection(Operator):
    """Some of the state's variables, directly."""

    sites: Array

    def __init__(self, indices: ArrayLike) -> None:
        self.indices = self.sites = np.asarray(indices, dtype=np.intp)
        self._is_prefix = bool((self.sites == np.arange(len(self.sites))).all())

    def __call__(self, states: Array) -> Array:
        if self._is_prefix:
            return np.array(states[..., : len(self.sites)], order="C")
        return np.take(states, self.sites, axis=-1)

    def subset(self, kept: Array) -> Operator:
        return Selection(self.sites[kept])


class MatrixOperator(Operator):
    """y = Hx. A row sits where its largest weight is."""

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = frozen(matrix)
        self.sites = np.abs(self.matrix).argmax(axis=1)

    def __call__(self, states: Array) -> Array:
        return states @ self.matrix.T if states.ndim > 2 else apply_matrix(self.matrix, states)


class FunctionOperator(Operator):
    """`jacobian` gives the derivative (..., p, n); without it, differences do."""

    is_linear = False

    def __init__(
        self,
        function: StateFunction,
        sites: Array | None = None,
        jacobian: StateFunction | None = None,
    ) -> None:
        self.function, self.sites, self.jacobian = function, sites, jacobian

    def __call__(self, states: Array) -> Array:
        return self.function(states)

    def tangent(self, state: Array, directions: Array) -> Array:
        if self.jacobian is None:
            return super().tangent(state, directions)
        return directions @ self.jacobian(state).mT

    @property
    def has_own_tangent(self) -> bool:
        return self.jacobian is not None


@dataclass(frozen=True, eq=False)
class Sensor:
    """What is observed in one cycle: an operator, the covariance of its errors, and their law."""

    operator: Operator
    noise: Covariance
    law: Law = field(default_factory=Gaussian)

    def __post_init__(self) -> None:
        self.law.check(self.noise)

    def sample(self, rng: Random, states: Array) -> Array:
        """An observation (..., p) of each of the states (..., n)."""
        return self.law.sample(rng, self.operator(states), self.noise)

    def log_density(self, observation: Array, states: Array) -> Array:
        """The log-likelihood (...,) of each of the states."""
        return self.law.log_density(observation, self.operator(states), self.noise)

    def subset(self, kept: Array) -> "Sensor":
        return Sensor(self.operator.subset(kept), self.noise.subset(kept), self.law)


@dataclass(frozen=True, eq=False)
class Network:
    """Sensors that take turns, cycle by cycle. Selections move `shift` places round the state."""

    sensors: Sequence[Sensor]
    state_size: int
    shift: int = 0

    @property
    def most_quantities(self) -> int:
        return max(sensor.noise.size for sensor in self.sensors)

    def at(self, cycle: int) -> Sensor:
        """The sensor of a cycle, counted from 1."""
        turn = max(cycle - 1, 0)
        phase, offset = turn % len(self.sensors), turn * self.shift % self.state_size
        if not offset:
            return self.sensors[phase]
        if (phase, offset) in self._shifted:
            return self._shifted[phase, offset]
        sensor = self.sensors[phase]
        assert isinstance(sensor.operator, Selection)
        sites = (sensor.operator.sites + offset) % self.state_size
        sensor = replace(sensor, operator=Selection(sites))
        if len(self._shifted) * len(sites) < 100_000:
            self._shifted[phase, offset] = sensor
        return sensor

    @cached_property
    def _shifted(self) -> dict[tuple[int, int], Sensor]:
        return {}
