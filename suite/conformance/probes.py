"""Small problems whose answers are known."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from filterbench.models.covariance import Diagonal, as_covariance
from filterbench.models.differences import central_difference
from filterbench.models.dynamics.function import FunctionModel
from filterbench.models.dynamics.linear import Linear
from filterbench.models.dynamics.model import Model, ring
from filterbench.models.initial import InitialLaw
from filterbench.models.numerics.arrays import Array, frozen
from filterbench.models.observations import (
    FunctionOperator,
    MatrixOperator,
    Operator,
    Selection,
)
from filterbench.models.ocean.altimetry import SurfaceHeight
from filterbench.models.ocean.model import Ocean
from filterbench.models.sensors import Network, Sensor
from filterbench.models.system import System

Function = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Probe:
    """x ← Fx + drift + N(0, Q) and y = Hx + N(0, R), or the same with functions f and h.

    Each observation is the filter's own forecast of it plus a set innovation, so that a check
    decides how surprised the filter is.
    """

    F: Array
    Q: Array
    P0: Array
    start: Array
    sensors: tuple[tuple[Array, Array], ...]
    """H and R, taking turns."""
    drift: Array | float = 0.0
    f: Function | None = None
    h: Function | None = None
    steps: int = 1
    noise_each_step: bool = False
    cycles: int = 2
    shift: int = 0
    """Places by which directly observed variables move in each cycle."""
    missing: Mapping[int, list[int]] = field(default_factory=dict)
    """The quantities that are missing in a cycle."""
    surprise: Array | float = 1.0
    """The size of the innovations, in standard deviations."""
    observations: Array | None = None
    """(cycles, p), in place of set innovations."""
    on_ring: bool = False
    """Otherwise all variables lie at one point, where localisation changes nothing."""
    feature: str = ""
    """What sets it apart from the basic problem, as in "a correlated R"."""

    def but(self, feature: str = "", **changes: object) -> Self:
        return replace(self, feature=feature or self.feature, **changes)  # type: ignore[arg-type]

    @property
    def size(self) -> int:
        return len(self.start)

    def sensor(self, cycle: int) -> tuple[Array, Array]:
        """H and R, without what is missing."""
        operator, noise = self.sensors[(cycle - 1) % len(self.sensors)]
        kept = self.present(cycle)
        return np.roll(operator, (cycle - 1) * self.shift, axis=1)[kept], noise[kept][:, kept]

    def present(self, cycle: int) -> Array:
        count = len(self.sensors[(cycle - 1) % len(self.sensors)][1])
        return ~np.isin(np.arange(count), self.missing.get(cycle, []))

    def step(self, states: Array) -> Array:
        for _ in range(self.steps):
            states = self.f(states) if self.f else states @ self.F.T + self.drift
        return states

    def observe(self, states: Array, cycle: int) -> Array:
        return self.h(states) if self.h else states @ self.sensor(cycle)[0].T

    def step_slope(self, states: Array) -> Array:
        return _slope(self.step, states) if self.f else np.linalg.matrix_power(self.F, self.steps)

    def observation_slope(self, states: Array, cycle: int) -> Array:
        return _slope(self.h, states) if self.h else self.sensor(cycle)[0]

    def cycle_noise(self, states: Array) -> Array:
        """The covariance that the noise leaves at the end of a cycle from `states`."""
        if not self.noise_each_step:
            return self.Q
        single, total = self.but(steps=1), np.zeros_like(self.Q)
        for _ in range(self.steps):
            slope, states = single.step_slope(states), single.step(states)
            total = slope @ total @ slope.mT + self.Q / self.steps
        return total

    def innovation(self, cycle: int) -> Array:
        """Of a plausible size and shape, with signs that vary from cycle to cycle."""
        operator, noise = self.sensor(cycle)
        values, vectors = np.linalg.eigh(noise + operator @ self.Q @ operator.T)
        signs = np.where((np.arange(len(noise)) + cycle) % 3 == 2, -1.0, 1.0)
        return self.surprise * ((vectors * np.sqrt(values.clip(0))) @ vectors.T @ signs)

    def in_units(self, state: Array | float, observed: Array | float) -> Self:
        """The same linear problem, with each variable and observation multiplied by a factor."""
        x = np.broadcast_to(state, self.size)
        sensors = []
        for operator, noise in self.sensors:
            y = np.broadcast_to(observed, len(noise))
            sensors.append((np.outer(y, 1 / x) * operator, np.outer(y, y) * noise))
        return self.but(
            F=np.outer(x, 1 / x) * self.F,
            Q=np.outer(x, x) * self.Q,
            P0=np.outer(x, x) * self.P0,
            start=x * self.start,
            drift=x * self.drift,
            sensors=tuple(sensors),
        )

    def moved_by(self, offset: Array) -> Self:
        """The same linear problem about another origin."""
        return self.but(start=self.start + offset, drift=self.drift + offset - self.F @ offset)

    def system(self) -> System:
        model: Model = (
            FunctionModel(self.size, self.f, vectorised=True)
            if self.f
            else Linear(self.F, drift=self.drift)
        )
        geometry = ring(self.size) if self.on_ring else (np.zeros((self.size, 1)), None)
        model.geometry = lambda: geometry  # type: ignore[method-assign]
        sensors = [Sensor(self._operator(H), as_covariance(R, len(R))) for H, R in self.sensors]
        law = InitialLaw(frozen(self.start), as_covariance(self.P0, self.size))
        network = Network(sensors, self.size, self.shift)
        noise = as_covariance(self.Q, self.size)
        return System(model, self.steps, noise, network, lambda: law, self.noise_each_step)

    def _operator(self, matrix: Array) -> Operator:
        sites = np.abs(matrix).argmax(axis=1)
        if self.h:
            return FunctionOperator(self.h, len(sites), sites, vectorised=True)
        direct = np.array_equal(matrix, np.eye(self.size)[sites])
        return Selection(sites) if direct else MatrixOperator(matrix)


class OceanProbe(Probe):
    """A tiny ocean under an altimeter, for filters that take nothing else. It has no matrices."""

    @classmethod
    def like(cls, probe: Probe) -> "OceanProbe":
        fields = {"cycles": probe.cycles, "surprise": probe.surprise, "missing": probe.missing}
        system, empty = _tiny_ocean(), np.zeros((0, 0))
        sensor = system.network.at(1)
        sensors = ((sensor.operator(np.eye(system.model.size)).T, sensor.noise.matrix),)
        return cls(empty, empty, empty, system.initial.mean, sensors).but(**fields)  # type: ignore[arg-type]

    def system(self) -> System:
        return _tiny_ocean()

    def step(self, states: Array) -> Array:
        return self.system().model.advance(states, 1)

    def innovation(self, cycle: int) -> Array:
        heights = 0.01 * np.cos(cycle + np.arange(len(self.present(cycle))))
        return self.surprise * heights[self.present(cycle)]


def _tiny_ocean() -> System:
    ocean = Ocean(columns=6, rows=9)
    height, still = SurfaceHeight(ocean, 3), Diagonal(np.zeros(ocean.size))
    network = Network([Sensor(height, Diagonal(np.full(len(height.sites), 1e-4)))], ocean.size)
    law = InitialLaw(frozen(ocean.advance(np.zeros(ocean.size), 20)), still)
    return System(ocean, 1, still, network, lambda: law)


def _slope(function: Function, states: Array) -> Array:
    units = np.broadcast_to(np.eye(states.shape[-1]), (*states.shape, states.shape[-1]))
    return central_difference(function, states, units).mT


# Nothing here is symmetric or near 1, so that no mistake cancels. H is square, so that a
# transposed matrix gives a number that can be recognised, not an exception.
BASIC = Probe(
    F=np.array([[0.8, 0.4, 0.0], [-0.3, 0.7, 0.2], [0.1, -0.2, 0.6]]),
    Q=np.diag([4.0, 2.5, 5.0]),
    P0=np.diag([9.0, 4.0, 6.0]),
    start=np.array([4.0, -3.0, 6.0]),
    sensors=(
        (np.array([[1.0, 0.6, 0.0], [0.2, 0.8, -0.5], [-0.3, 0.0, 1.0]]), np.diag([6.0, 9.0, 4.0])),
    ),
)
[(H, R)] = BASIC.sensors
EYE = np.eye(3)
CORRELATION = np.array([[1.0, 0.8, -0.6], [0.8, 1.0, -0.3], [-0.6, -0.3, 1.0]])
STILL = BASIC.but(F=EYE, Q=0 * EYE, cycles=1)
"""Nothing happens but the analysis."""
_ONE = np.ones((1, 1))
SCALAR = Probe(_ONE, 0.5 * _ONE, 1.5 * _ONE, np.ones(1), ((_ONE, 3 * _ONE),), cycles=1)


def correlated(covariance: Array) -> Array:
    spreads = np.sqrt(covariance.diagonal())
    return np.outer(spreads, spreads) * CORRELATION[: len(spreads), : len(spreads)]


def one_variable(probe: Probe) -> Probe:
    """The first variable alone, seen by every sensor."""
    return probe.but(
        F=probe.F[:1, :1],
        Q=probe.Q[:1, :1],
        P0=probe.P0[:1, :1],
        start=probe.start[:1],
        drift=np.broadcast_to(probe.drift, probe.size)[:1],
        sensors=tuple((H[:, :1], R) for H, R in probe.sensors),
    )


def one_observation(probe: Probe) -> Probe:
    return probe.but(
        sensors=tuple((H[:1], R[:1, :1]) for H, R in probe.sensors),
        surprise=np.ravel(probe.surprise)[:1],
        observations=None if probe.observations is None else probe.observations[:, :1],
    )


def observed_directly(probe: Probe) -> Probe:
    units = np.eye(probe.size)
    return probe.but(sensors=tuple((units[np.abs(H).argmax(axis=1)], R) for H, R in probe.sensors))


def without_noise(probe: Probe) -> Probe:
    return probe.but(Q=0 * probe.Q)


def ring_of(size: int, observed: list[int]) -> Probe:
    """A still ring whose variables are all well correlated, so that any taper shows."""
    sensor = np.eye(size)[observed], np.diag(2.0 + np.arange(len(observed)))
    covariance = 3 * np.ones((size, size)) + np.eye(size)
    start = 5 + np.cos(np.arange(size))
    return Probe(np.eye(size), 0 * covariance, covariance, start, (sensor,), cycles=1, on_ring=True)
