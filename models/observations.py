"""Observation operators, and the sensors that pair one with its noise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.covariance import Covariance
from filterbench.models.dynamics.function import StateFunction
from filterbench.models.dynamics.model import directional_derivative
from filterbench.models.laws import Gaussian, Law
from filterbench.models.numerics.arrays import Array, apply_matrix, frozen
from filterbench.models.numerics.streams import Random
from filterbench.models.parameters import Declared


class Operator(Declared, ABC):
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
        return (
            self(directions) if self.is_linear else directional_derivative(self, state, directions)
        )

    def subset(self, kept: Array) -> "Operator":
        """The operator of the quantities that the mask keeps."""
        sites = None if self.sites is None else self.sites[kept]
        return FunctionOperator(lambda states: self(states)[..., kept], sites, self.is_linear)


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
    def __init__(
        self, function: StateFunction, sites: Array | None = None, is_linear: bool = False
    ) -> None:
        self.function, self.sites, self.is_linear = function, sites, is_linear

    def __call__(self, states: Array) -> Array:
        return self.function(states)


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
