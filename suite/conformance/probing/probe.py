"""A probe: a small filtering problem whose answer is known."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Self

import numpy as np

from filterbench.conformance.matrices import symmetric_root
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
ALL_QUANTITIES = range(1000)
"""In `Probe.missing`, it leaves a cycle without observations."""
HUGE_VARIANCE = 1e6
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
    controls the size of the innovations.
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
    alternation: tuple[float, float] | None = None
    """Factors on F and on Q in every second cycle."""
    cycles: int = 2
    missing: Mapping[int, Collection[int]] = field(default_factory=dict)
    """The quantities that are missing in a cycle."""
    innovation_size: Array | float = 1.0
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

    def replace(self, feature: str = "", **changes: Any) -> Self:
        """A copy with some fields changed. It keeps its `feature` unless another is given."""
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

    @property
    def condition(self) -> str:
        """The opening of a message about this problem, such as "with a correlated R, "."""
        return f"with {self.feature}, " if self.feature else ""

    def at(self, cycle: int) -> Self:
        """With the F and the Q of a cycle."""
        if self.alternation is None or cycle % 2 == 1:
            return self
        return self.replace(F=self.alternation[0] * self.F, Q=self.alternation[1] * self.Q)

    def sensor(self, cycle: int) -> tuple[Array, Array]:
        """H and R, without what is missing."""
        operator, noise = self.sensors[(cycle - 1) % len(self.sensors)]
        if cycle not in self.missing:
            return operator, noise
        kept = self.present(cycle)
        return operator[kept], noise[kept][:, kept]

    def present(self, cycle: int) -> Array:
        """A mask (p,) of the quantities that are observed in a cycle."""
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

    def step_jacobian(self, states: Array) -> Array:
        return (
            _jacobian(self.step, states) if self.f else np.linalg.matrix_power(self.F, self.steps)
        )

    def observation_jacobian(self, states: Array, cycle: int) -> Array:
        if self.h:
            return _jacobian(lambda x: self.observe(x, cycle), states)
        return self.sensor(cycle)[0]

    def cycle_noise(self, states: Array) -> Array:
        """The covariance that the noise leaves at the end of a cycle from `states`."""
        if not self.noise_each_step:
            return self.Q
        single, total = self.replace(steps=1), np.zeros_like(self.Q)
        for _ in range(self.steps):
            slope, states = single.step_jacobian(states), single.step(states)
            total = slope @ total @ slope.mT + self.Q / self.steps
        return total

    def innovation(self, cycle: int) -> Array:
        """The cycle's innovation: of a plausible size, with signs that vary from cycle to cycle."""
        operator, noise = self.sensor(cycle)
        root = symmetric_root(noise + operator @ self.Q @ operator.T)
        signs = np.resize(np.roll([1.0, 1.0, -1.0], -cycle), len(noise))
        innovation_size = np.broadcast_to(self.innovation_size, self.quantities)[
            self.present(cycle)
        ]
        return innovation_size * (root @ signs)

    def in_units(self, state: Array | float, observed: Array | float) -> Self:
        """The same linear problem, with each variable and observation multiplied by a factor."""
        x, y = np.broadcast_to(state, self.size), np.broadcast_to(observed, self.quantities)
        return self.replace(
            F=np.outer(x, 1 / x) * self.F,
            Q=np.outer(x, x) * self.Q,
            P0=np.outer(x, x) * self.P0,
            start=x * self.start,
            drift=x * self.drift,
            sensors=tuple((np.outer(y, 1 / x) * H, np.outer(y, y) * R) for H, R in self.sensors),
        )

    def shift_origin(self, offset: float) -> Self:
        """The same linear problem about another origin, about so far away."""
        shift = offset * np.resize([1.0, -0.7, 0.4], self.size)
        return self.replace(start=self.start + shift, drift=self.drift + shift - self.F @ shift)

    def with_other_numbers(self) -> Self:
        """A problem of the same form with other numbers, on which to confirm a suspected cause."""

        def stretch(covariance: Array, factors: list[float]) -> Array:
            spreads = np.resize(factors, len(covariance))
            return np.outer(spreads, spreads) * covariance

        return self.replace(
            F=0.8 * self.F,
            Q=stretch(self.Q, [1.6, 0.8, 1.2]),
            P0=stretch(self.P0, [0.6, 1.7, 1.3]),
            start=-1.3 * self.start,
            drift=-1.7 * self.drift,
            sensors=tuple((H, stretch(R, [0.7, 1.4, 1.8])) for H, R in self.sensors),
            innovation_size=-1.2 * self.innovation_size,
        )

    def system(self) -> System:
        """The same problem as a System, on which a filter can run."""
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
        if self.alternation is None or noise.is_zero:
            return system
        changing = Changing(
            lambda now: as_covariance(self.at(now.cycle).Q, self.size), frozenset({"cycle"})
        )
        return replace(system, noise_of=changing)

    def _model(self) -> Model:
        if self.f:
            return FunctionModel(self.size, self.replace(steps=1).step, vectorised=True)
        transition = (lambda cycle: self.at(cycle).F) if self.alternation else self.F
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


def _jacobian(function: Function, states: Array) -> Array:
    units = np.broadcast_to(np.eye(states.shape[-1]), (*states.shape, states.shape[-1]))
    return central_difference(function, states, units).mT
