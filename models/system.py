"""A state-space system: dynamics, their noise, and the network that observes them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.angles import NO_ANGLES, Angles
from filterbench.models.array_arguments import as_matrix, as_vector
from filterbench.models.covariance import Covariance, as_covariance
from filterbench.models.dynamics.model import Model
from filterbench.models.initial_law import InitialLaw
from filterbench.models.numerics.arrays import Array, read_only
from filterbench.models.numerics.streams import Random, Streams
from filterbench.models.observations.operators import MatrixOperator, Operator, Selection
from filterbench.models.observations.sensors import Network, Sensor
from filterbench.models.parameters import BadKey
from filterbench.models.timetable import Changing, Instant, Timetable
from filterbench.models.transition import Transition
from filterbench.models.unsuitable import Unsuitable

_CLIMATE_RUNS, _CLIMATE_DISCARD, _CLIMATE_CYCLES = 16, 500, 1000
_CLIMATE_NUMBERS = 20_000_000  # the most that is kept of the free runs


@dataclass(frozen=True, eq=False)
class System:
    """A cycle is `steps` model steps. `noise` arrives at its end, or in equal parts at each step.

    `law` gives the initial law before any spin-up; it may be costly, so it is called on demand.
    `System.of` makes the usual kind from plain numbers and arrays.
    """

    model: Model
    steps: int
    noise: Covariance
    network: Network
    law: Callable[[], InitialLaw]
    noise_each_step: bool = False
    angles: Angles = NO_ANGLES
    inputs: Changing[Array] | None = None
    noise_of: Changing[Covariance] | None = None
    """Gives each cycle's noise, if that changes. `noise` is then the first cycle's."""
    cycle_lengths: Array | None = None
    """If they differ. The model must then take steps of any length."""
    start_time: float = 0.0
    """The model's time at the initial law."""

    @classmethod
    def of(
        cls,
        model: Model,
        variance: ArrayLike,
        *,
        matrix: ArrayLike | None = None,
        every: int = 1,
        noise: ArrayLike = 0.0,
        mean: ArrayLike | None = None,
        initial_variance: ArrayLike = 0.0,
    ) -> "System":
        """A model that is observed through `matrix` (p, n), or in full, after `every` steps.

        The covariances are those of the observations, of a cycle's noise and of the state at time
        0; each is a number, a diagonal or a matrix. For example,
        `Problem(System.of(Lorenz63(), 2.0, every=25, initial_variance=2.0))`.
        """
        size = model.size
        operator: Operator = Selection(np.arange(size))
        if matrix is not None:
            operator = MatrixOperator(as_matrix("matrix", matrix, None, size))
        start = model.start() if mean is None else as_vector("mean", mean, size)
        network = Network([Sensor(operator, as_covariance(variance, len(operator(start))))], size)
        law = InitialLaw(read_only(start), as_covariance(initial_variance, size))
        return cls(model, every, as_covariance(noise, size), network, lambda: law)

    @cached_property
    def initial(self) -> InitialLaw:
        return self.law()

    @cached_property
    def timetable(self) -> Timetable:
        """When the cycles take place."""
        length = self.steps * self.model.dt
        return Timetable(length, self.inputs, self.cycle_lengths, self.start_time)

    @cached_property
    def dynamics_change(self) -> bool:
        """Whether the model or its noise differs from cycle to cycle."""
        reads = {*self.model.depends_on, *(self.noise_of.depends_on if self.noise_of else ())}
        uneven = self.cycle_lengths is not None
        return bool(uneven or reads - {"dt"} or (self.inputs and self.inputs.depends_on))

    @cached_property
    def sensors_change(self) -> bool:
        """Whether any sensor depends on the time, the cycle or the inputs."""
        return any(sensor.depends_on for sensor in self.network.sensors)

    @property
    def has_angles(self) -> bool:
        """Whether any state variable or observed quantity is an angle."""
        return bool(self.angles or any(sensor.angles for sensor in self.network.sensors))

    def transition(self, cycle: int) -> Transition:
        """The dynamics of a cycle, counted from 1."""
        cycle = cycle if self.dynamics_change else 1
        found = self._last_transition.get(cycle)
        if found is None:
            found = self._transition_from(self.timetable.start(cycle))
            self._last_transition.clear()
            self._last_transition[cycle] = found
        return found

    def _transition_from(self, start: Instant) -> Transition:
        model, steps = self.model, self.steps
        if start.dt == 0:  # a second observation at the same time
            steps = 0
        elif self.cycle_lengths is not None:
            if model.integrates:  # no step may be longer than the one that was chosen for it
                steps = max(math.ceil(start.dt / model.dt - 1e-9), 1)
            model = model.with_step(start.dt / steps)
        if model.depends_on or self.inputs:
            model = model.at_instant(start._replace(dt=model.dt))
        if not steps:
            return Transition(model, 0, as_covariance(0.0, model.size), False)
        noise = self.noise_of.at(start) if self.noise_of else self.noise
        return Transition(model, steps, noise, self.noise_each_step)

    @cached_property
    def _last_transition(self) -> dict[int, Transition]:
        """A cache of one, since the truth and the filters ask for the same cycle in turn."""
        return {}

    def sensor(self, cycle: int) -> Sensor:
        """What is observed at the end of a cycle."""
        sensor = self.network.at(cycle)
        if not sensor.depends_on:
            return sensor
        return sensor.at_instant(self.timetable.start(cycle).after(1))

    def forecast(self, states: Array, rng: Random, cycle: int = 1) -> Array:
        """States (..., n) carried through a cycle, each with its own draw of the noise."""
        return self.transition(cycle).forecast(states, rng)

    @cached_property
    def climatology(self) -> InitialLaw:
        """The distribution of states in long model runs that are independent of every truth.

        If the initial law is a database of such states, it is used.

        Raises:
            Unsuitable: The model blows up, or its inputs end too soon.
        """
        if self.initial.database is not None:
            return self.initial
        rng = Streams.from_seeds(range(_CLIMATE_RUNS))
        states = self.initial.mean + self.initial.covariance.sample(rng, (_CLIMATE_RUNS,))
        stride = math.ceil(_CLIMATE_CYCLES * states.size / _CLIMATE_NUMBERS)
        kept = []
        for cycle in range(-_CLIMATE_DISCARD, _CLIMATE_CYCLES):
            try:
                states = self.forecast(states, rng, 1 + _CLIMATE_DISCARD + cycle)
            except BadKey as error:
                raise Unsuitable(f"the model has no climatology: {error}") from None
            if cycle >= 0 and cycle % stride == 0:
                kept.append(states)
        if not np.isfinite(states).all():
            raise Unsuitable("the model has no climatology: a free run blows up")
        return InitialLaw.of_states(self.angles.gathered(np.concatenate(kept)))
