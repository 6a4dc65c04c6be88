"""Small problems whose answers are known."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Self

import numpy as np

from filterbench.models import FunctionModel, Gaussian, InitialLaw, Law, Linear, Model, System
from filterbench.models.angles import Angles
from filterbench.models.covariance import as_covariance
from filterbench.models.derivatives.finite_differences import central_difference
from filterbench.models.dynamics.model import ring
from filterbench.models.numerics.arrays import Array, read_only
from filterbench.models.observations.operators import (
    FunctionOperator,
    MatrixOperator,
    Operator,
    Selection,
)
from filterbench.models.observations.sensors import Network, Sensor
from filterbench.models.timetable import Changing

Function = Callable[[Array], Array]
EVERYTHING = range(1000)
"""As a cycle's missing quantities."""
USELESS = 1e6
"""The variance of an observation that says nothing. Beside a larger one, some call R singular."""


class Need(Enum):
    """What a probe must keep to be of use, when it is cut down to what a filter takes."""

    NOISE = "model noise"
    VARIABLES = "several variables"
    OBSERVATIONS = "several observations"
    OWN_SIZES = "other sizes"


@dataclass(frozen=True, eq=False)
class Probe:
    """x ← f(Fx + drift) + N(0, Q) and y = h(Hx) + N(0, R), where f and h act on each element.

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
    later: tuple[float, float] | None = None
    """Factors on F and on Q in every second cycle."""
    cycles: int = 2
    missing: Mapping[int, Collection[int]] = field(default_factory=dict)
    """The quantities that are missing in a cycle."""
    surprise: Array | float = 1.0
    """The size of the innovations, in standard deviations."""
    observations: Array | None = None
    """(cycles, p), in place of set innovations."""
    law: Law = field(default_factory=Gaussian)
    on_circle: bool = False
    """Whether the variables and the observations are angles."""
    on_ring: bool = False
    """Otherwise all variables lie at one point, where localisation changes nothing."""
    feature: str = ""
    """What sets it apart from the basic problem, as in "a correlated R"."""
    needs: tuple[Need, ...] = ()

    def but(self, feature: str = "", **changes: Any) -> Self:
        return replace(self, feature=feature or self.feature, **changes)

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def quantities(self) -> int:
        return len(self.sensors[0][1])

    @property
    def spreads(self) -> Array:
        """Each variable's standard deviation (n,) before anything is observed, roughly."""
        return np.sqrt(self.P0.diagonal() + self.Q.diagonal())

    def at(self, cycle: int) -> Self:
        """With the F and the Q of a cycle."""
        if self.later is None or cycle % 2:
            return self
        return self.but(F=self.later[0] * self.F, Q=self.later[1] * self.Q)

    def sensor(self, cycle: int) -> tuple[Array, Array]:
        """H and R, without what is missing."""
        operator, noise = self.sensors[(cycle - 1) % len(self.sensors)]
        if cycle not in self.missing:
            return operator, noise
        kept = self.present(cycle)
        return operator[kept], noise[kept][:, kept]

    def present(self, cycle: int) -> Array:
        absent = self.missing.get(cycle, ())
        return np.array([place not in absent for place in range(self.quantities)])

    def record(self, replicates: int) -> Array:
        """The set `observations` (replicates, cycles, p), with NaN for those that are missing."""
        assert self.observations is not None
        present = [self.present(cycle) for cycle in range(1, self.cycles + 1)]
        values = np.where(present, self.observations[: self.cycles], np.nan)
        return np.tile(values, (replicates, 1, 1))

    def step(self, states: Array) -> Array:
        for _ in range(self.steps):
            states = states @ self.F.T + self.drift
            states = self.f(states) if self.f else states
        return states

    def observe(self, states: Array, cycle: int) -> Array:
        observed = states @ self.sensor(cycle)[0].T
        return self.h(observed) if self.h else observed

    def step_slope(self, states: Array) -> Array:
        return _slope(self.step, states) if self.f else np.linalg.matrix_power(self.F, self.steps)

    def observation_slope(self, states: Array, cycle: int) -> Array:
        if self.h:
            return _slope(lambda x: self.observe(x, cycle), states)
        return self.sensor(cycle)[0]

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
        signs = np.resize(np.roll([1.0, 1.0, -1.0], -cycle), len(noise))
        surprise = np.broadcast_to(self.surprise, self.quantities)[self.present(cycle)]
        return surprise * ((vectors * np.sqrt(values.clip(0))) @ vectors.T @ signs)

    def in_units(self, state: Array | float, observed: Array | float) -> Self:
        """The same linear problem, with each variable and observation multiplied by a factor."""
        x, y = np.broadcast_to(state, self.size), np.broadcast_to(observed, self.quantities)
        return self.but(
            F=np.outer(x, 1 / x) * self.F,
            Q=np.outer(x, x) * self.Q,
            P0=np.outer(x, x) * self.P0,
            start=x * self.start,
            drift=x * self.drift,
            sensors=tuple((np.outer(y, 1 / x) * H, np.outer(y, y) * R) for H, R in self.sensors),
        )

    def moved_by(self, offset: float) -> Self:
        """The same linear problem about another origin, about so far away."""
        shift = offset * np.resize([1.0, -0.7, 0.4], self.size)
        return self.but(start=self.start + shift, drift=self.drift + shift - self.F @ shift)

    def varied(self) -> Self:
        """A problem of the same form with other numbers, on which to put a cause to the test."""

        def stretched(covariance: Array, factors: list[float]) -> Array:
            spreads = np.resize(factors, len(covariance))
            return np.outer(spreads, spreads) * covariance

        return self.but(
            F=0.8 * self.F,
            Q=stretched(self.Q, [1.6, 0.8, 1.2]),
            P0=stretched(self.P0, [0.6, 1.7, 1.3]),
            start=-1.3 * self.start,
            drift=-1.7 * self.drift,
            sensors=tuple((H, stretched(R, [0.7, 1.4, 1.8])) for H, R in self.sensors),
            surprise=-1.2 * self.surprise,
        )

    def system(self) -> System:
        angles = Angles(range(self.size) if self.on_circle else ())
        model = self._model().at_scales(np.ones(self.size), angles)
        geometry = ring(self.size) if self.on_ring else (np.zeros((self.size, 1)), None)
        model.geometry = lambda: geometry  # type: ignore[method-assign]
        seen = Angles(range(self.quantities) if self.on_circle else ())
        sensors = [
            Sensor(self._operator(H, seen), as_covariance(R, len(R)), self.law, seen)
            for H, R in self.sensors
        ]
        law = InitialLaw(read_only(self.start), as_covariance(self.P0, self.size))
        network, noise = Network(sensors, self.size), as_covariance(self.Q, self.size)
        system = System(
            model, self.steps, noise, network, lambda: law, self.noise_each_step, angles
        )
        if self.later is None or noise.is_zero:
            return system
        changing = Changing(
            lambda now: as_covariance(self.at(now.cycle).Q, self.size), frozenset({"cycle"})
        )
        return replace(system, noise_of=changing)

    def _model(self) -> Model:
        if self.f:
            return FunctionModel(self.size, self.but(steps=1).step, vectorised=True)
        transition = (lambda cycle: self.at(cycle).F) if self.later else self.F
        return Linear(transition, drift=self.drift)

    def _operator(self, matrix: Array, angles: Angles) -> Operator:
        sites, h = np.abs(matrix).argmax(axis=1), self.h
        if h:
            operator = FunctionOperator(lambda x: h(x @ matrix.T), len(sites), sites, True)
            return operator.at_scales(np.ones(self.size), angles)
        return Selection(sites) if is_direct(matrix) else MatrixOperator(matrix)


def is_direct(matrix: Array) -> bool:
    """Whether each row picks out one variable."""
    return np.array_equal(matrix, np.eye(matrix.shape[1])[np.abs(matrix).argmax(axis=1)])


def _slope(function: Function, states: Array) -> Array:
    units = np.broadcast_to(np.eye(states.shape[-1]), (*states.shape, states.shape[-1]))
    return central_difference(function, states, units).mT


# Nothing here is symmetric or near 1, so that no mistake cancels. H is square, so that a
# transposed matrix gives a number that can be recognised, not an exception.
H, R = np.array([[1.0, 0.6, 0.0], [0.2, 0.8, -0.5], [-0.3, 0.0, 1.0]]), np.diag([6.0, 9.0, 4.0])
BASIC = Probe(
    F=np.array([[0.8, 0.4, 0.0], [-0.3, 0.7, 0.2], [0.1, -0.2, 0.6]]),
    Q=np.diag([4.0, 2.5, 5.0]),
    P0=np.diag([9.0, 4.0, 6.0]),
    start=np.array([4.0, -3.0, 6.0]),
    sensors=((H, R),),
)
EYE, ONE = np.eye(3), np.ones((1, 1))
STILL = BASIC.but(F=EYE, Q=0 * EYE, cycles=1)
"""Nothing happens but the analysis."""
BLIND = STILL.but(sensors=((EYE, 1e12 * EYE),), surprise=0.0, cycles=2)
"""The observations say nothing, so that only inflation changes the spread."""
FIRST_ALONE = STILL.but(
    sensors=((EYE, np.diag([6.0, USELESS, USELESS])),), surprise=np.array([1.0, 0.0, 0.0])
)
"""Only the first variable is observed to any effect, yet no array has an axis of length 1."""
SCALAR = Probe(ONE, 0.5 * ONE, 1.5 * ONE, np.ones(1), ((ONE, 3 * ONE),), cycles=1)
RING = 40


def correlated(covariance: Array) -> Array:
    spreads = np.sqrt(covariance.diagonal())
    correlation = np.array([[1.0, 0.8, -0.6], [0.8, 1.0, -0.3], [-0.6, -0.3, 1.0]])
    return np.outer(spreads, spreads) * correlation


SELECTIVE = STILL.but(P0=correlated(BASIC.P0), sensors=((EYE, np.diag([1.0, 9.0, 9.0])),), cycles=2)
"""The weights come out uneven enough to set off any resampling."""


def ring_observed_at(sites: list[int]) -> Probe:
    """A still ring whose variables are all well correlated, so that any taper shows."""
    units, start = np.eye(RING), 5 + np.cos(np.arange(RING))
    sensor = units[sites], np.diag(2.0 + np.arange(len(sites)))
    probe = Probe(units, 0 * units, 3 + units, start, (sensor,), cycles=1, on_ring=True)
    several = [Need.OBSERVATIONS] if len(sites) > 1 else []
    return probe.but("a ring", needs=(Need.OWN_SIZES, Need.VARIABLES, *several))


def curved(length: float) -> tuple[Probe, Probe]:
    """A curved model, and a curved observation. Their slopes change over about this `length`."""

    def bend(z: Array) -> Array:
        return z + 0.5 * length * np.cos(z / length + 1)

    probe = BASIC.but(start=length * np.array([1.5, -0.8, 0.6]), drift=0.5 * length)
    return probe.but("a nonlinear model", f=bend), probe.but("a nonlinear observation", h=bend)
