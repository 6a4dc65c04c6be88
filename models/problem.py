"""What a filter is told: everything but the truth."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.covariance import Covariance
from filterbench.models.dynamics.linear import Linear
from filterbench.models.foreign_arrays import plain_argument
from filterbench.models.initial_law import InitialLaw
from filterbench.models.localisation import gaspari_cohn, pairwise_distances
from filterbench.models.numerics.arrays import Array, read_only
from filterbench.models.numerics.streams import Random
from filterbench.models.observations.sensors import Sensor
from filterbench.models.system import System
from filterbench.models.timetable import Instant
from filterbench.models.unsuitable import Unsuitable


class Problem:
    """The model, the noises and the initial law of one run, or of a block of replicates.

    States lie along the last axis, and every method takes any leading axes. All that concerns
    observations (`observe`, `H`, `R`, `sensor`) describes the current cycle and leaves out missing
    values, so read it inside `update`. The dynamics (`step`, `F`, `Q`) may change too, so read them
    inside `predict`. Before the first cycle, all describe that one. The arrays are read-only.

    In the shapes below, n is `size`, the number of state variables; p is the number of values that
    are observed in this cycle; and N is the number of members of an ensemble.

    Args:
        system: The dynamics, the observations and their noises, as the filter is told them.
        initial: The law of the state at time 0, if it is not the system's own.
    """

    def __init__(self, system: System, initial: InitialLaw | None = None) -> None:
        self.system = system
        self.transition = system.transition(1)
        self.model = self.transition.model
        self.size = system.model.size
        self.initial = initial or system.initial
        self.cycle = 0
        self.sensor: Sensor = system.sensor(1)
        self._cached_H: tuple[Sensor, Array] | None = None
        self._units = np.empty((0, 0))
        self._owner: Problem | None = None
        self.gaps: dict[int, Array] = {}
        """For each cycle that is known to lack values, the mask of those that it has."""
        self.evaluations = 0
        """States and tangent directions carried through a cycle so far; see `count_evaluations`."""
        self.angles_wrapped: set[str] = set()
        """Of "state" and "observation", those for which a difference or a mean was asked for."""

    def begin_cycle(self, present: Array | None = None) -> None:
        """Move to the next cycle. The runner calls this, and a filter never does.

        Args:
            present: A mask over the sensor's quantities, true where there is a value; None for all.
        """
        if present is not None:
            self.gaps[self.cycle + 1] = present
        self._enter(self.cycle + 1)

    def _enter(self, cycle: int) -> None:
        self.cycle = cycle
        if self.system.dynamics_change:
            self.transition = self.system.transition(cycle)
            self.model = self.transition.model
        sensor, present = self.system.sensor(cycle), self.gaps.get(cycle)
        self.sensor = sensor if present is None else sensor.subset(present)

    def at(self, cycle: int) -> Self:
        """The problem in a cycle, counted from 1, with that cycle's missing values left out.

        Its dynamics lead into the cycle, and its observations are those at the cycle's end.
        """
        if not isinstance(cycle, int | np.integer) or cycle < 1:
            raise ValueError(f"problem.at({cycle!r}): cycles are whole numbers, counted from 1")
        frozen_copy = self.freeze()
        frozen_copy._enter(int(cycle))
        return frozen_copy

    def freeze(self) -> Self:
        """A copy that stays in this cycle, for a smoother that runs the model through it again."""
        frozen_copy = copy(self)
        frozen_copy._owner = self._owner or self
        return frozen_copy

    # Cost

    def count_evaluations(self, count: int) -> None:
        """Add to the filter's cost `count` states or tangent directions, carried through a cycle.

        `step`, `forecast`, `tangent`, `jacobian` and `propagate` count for themselves. Call this
        only if you run `model` or `transition` directly.
        """
        (self._owner or self).evaluations += count

    @contextmanager
    def without_counting(self) -> Iterator[None]:
        """Leave the model runs inside this block out of the cost, as for a diagnostic."""
        owner = self._owner or self
        before = owner.evaluations
        try:
            yield
        finally:
            owner.evaluations = before

    # Time 0

    @property
    def initial_mean(self) -> Array:
        """The mean (n,) of the state at time 0. A batched filter gets (replicates, n)."""
        return self.initial.mean

    @property
    def initial_covariance(self) -> Array:
        """The covariance (n, n) of the state at time 0."""
        return self.initial.covariance.matrix

    def sample_initial(self, rng: Random, members: int) -> Array:
        """Draw an ensemble from the initial law.

        Returns:
            (members, n), or (replicates, members, n) for a batched filter.
        """
        return self.initial.sample(rng, members)

    # Dynamics

    @property
    def inputs(self) -> Array:
        """u (k,), which is held over this cycle. It is empty if the experiment has no inputs."""
        inputs = self._cycle_start.inputs
        return read_only(np.empty(0) if inputs is None else inputs)

    @property
    def time(self) -> float:
        """When this cycle starts. Its observation is made `dt` later."""
        return self._cycle_start.time

    @property
    def dt(self) -> float:
        """The length of this whole cycle."""
        return self._cycle_start.dt

    @property
    def _cycle_start(self) -> Instant:
        return self.system.timetable.start(max(self.cycle, 1))

    @property
    def model_noise(self) -> Covariance:
        """`Q` as an object that can also sample, whiten and give a root."""
        return self.transition.cycle_noise

    @property
    def Q(self) -> Array:
        """The covariance (n, n) of the noise that one cycle adds; see `noise_along`."""
        return self.model_noise.matrix

    def noise_along(self, state: Array) -> Array:
        """The covariance (n, n) that the noise leaves at the end of a cycle from `state`.

        It is `Q`, unless a nonlinear model gets its noise at every step: each part is then
        stretched by the steps that follow it, here to first order.
        """
        state = self.model.checked(state)
        shape = (*state.shape, self.size)
        if len(self.transition.legs) == 1 or isinstance(self.model, Linear):
            return np.broadcast_to(self.Q, shape)
        return self.propagate(state, np.zeros(shape))[1]

    @property
    def F(self) -> Array:
        """The transition matrix (n, n) of a whole cycle. `step(0)` is the control's part."""
        if not isinstance(self.model, Linear):
            raise Unsuitable("this filter needs a linear model")
        return read_only(self.model.matrix(self.transition.steps))

    def step(self, states: Array) -> Array:
        """The states (..., n) one cycle later, without noise, in the same shape."""
        return self.model.advance(self._check_and_count(states), self.transition.steps)

    def forecast(self, states: Array, rng: Random) -> Array:
        """The states (..., n) one cycle later, each with its own draw of the model noise."""
        return self.transition.forecast(self._check_and_count(states), rng)

    def tangent(self, state: Array, directions: Array) -> tuple[Array, Array]:
        """Run the model and its tangent linear model through one cycle.

        Args:
            state: (..., n), where the model is linearised.
            directions: (..., m, n), perturbations of the state, one in each row.

        Returns:
            `step(state)` (..., n), and the perturbations one cycle later (..., m, n).
        """
        state, directions = self._check_and_count(state), self._check_and_count(directions)
        return self.model.tangent(state, directions, self.transition.steps)

    def jacobian(self, state: Array) -> Array:
        """The derivative (..., n, n) of `step` at `state` (..., n); row i is that of output i."""
        state = self.model.checked(state)
        return self.tangent(state, self._unit_directions(state))[1].mT

    def propagate(self, state: Array, covariance: Array) -> tuple[Array, Array]:
        """The forecast of the extended Kalman filter.

        Args:
            state: (..., n), the mean.
            covariance: (..., n, n), its covariance P.

        Returns:
            `step(state)`, and FPFᵀ + Q with each part of the noise added when it arrives.
        """
        state, covariance = self._check_and_count(state), plain_argument(covariance)
        units = self._check_and_count(self._unit_directions(state))
        for model, steps, noise in self.transition.legs:
            state, transposed = model.tangent(state, units, steps)
            covariance = transposed.mT @ (covariance @ transposed)
            if not noise.is_zero:
                covariance += noise.matrix
        return state, covariance

    def require_perfect_model(self) -> None:
        """Decline the problem if this cycle has model noise."""
        if not self.model_noise.is_zero:
            raise Unsuitable(
                "this method assumes a perfect model, and this one has noise; to run it all the "
                "same, set forecast_model.noise = 0"
            )

    # Observations of the current cycle

    @property
    def observation_noise(self) -> Covariance:
        """`R` as an object that can also sample, whiten and give a root."""
        return self.sensor.noise

    @property
    def R(self) -> Array:
        """The covariance (p, p) of the observation errors."""
        return self.sensor.noise.matrix

    @property
    def H(self) -> Array:
        """The observation matrix (p, n)."""
        if not self.sensor.operator.is_linear:
            raise Unsuitable("this filter needs a linear observation operator")
        if self._cached_H is None or self._cached_H[0] is not self.sensor:
            self._cached_H = (
                self.sensor,
                read_only(self.sensor.operator(np.eye(self.size)).T.copy()),
            )
        return self._cached_H[1]

    def observe(self, states: Array) -> Array:
        """The observations (..., p) that the states (..., n) would give without errors."""
        return self.sensor.operator(self.model.checked(states))

    def observation_jacobian(self, state: Array) -> Array:
        """The derivative (..., p, n) of `observe` at `state` (..., n)."""
        state = self.model.checked(state)
        return self.sensor.operator.tangent(state, self._unit_directions(state)).mT

    def log_likelihood(self, observation: Array, states: Array) -> Array:
        """log p(y | x), under whatever law the observations have.

        Args:
            observation: y, (p,) or any shape that broadcasts against `observe(states)`.
            states: x, (..., n).

        Returns:
            (...), one value for each state.
        """
        observation = np.asarray(plain_argument(observation))
        return self.sensor.log_density(observation, self.model.checked(states))

    def require_invertible_noise(self) -> None:
        """Decline the problem unless R has an inverse in every cycle."""
        for sensor in self.system.network.sensors:
            sensor.noise.require_inverse()

    # Differences and means that are right for angles too

    def observation_difference(self, first: Array, second: Array) -> Array:
        """`first - second` for observations (..., p), with each angle in [−π, π)."""
        self.angles_wrapped.add("observation")
        return self.sensor.angles.wrapped(_difference(first, second))

    def state_difference(self, first: Array, second: Array) -> Array:
        """`first - second` for states (..., n), with each angle in [−π, π)."""
        self.angles_wrapped.add("state")
        return self.system.angles.wrapped(_difference(first, second))

    def observation_mean(self, observed: Array, weights: Array | None = None) -> Array:
        """The mean of observations, which is right for angles on both sides of ±π too.

        Args:
            observed: (..., N, p).
            weights: (..., N); None for equal weights.

        Returns:
            (..., p).
        """
        self.angles_wrapped.add("observation")
        return self.sensor.angles.mean(plain_argument(observed), plain_argument(weights))

    def state_mean(self, states: Array, weights: Array | None = None) -> Array:
        """As `observation_mean`, for states (..., N, n). It returns (..., n)."""
        self.angles_wrapped.add("state")
        return self.system.angles.mean(plain_argument(states), plain_argument(weights))

    # Space, for localisation

    @cached_property
    def positions(self) -> Array:
        """Where each variable lies (n, d), in grid points. Declines a problem without space."""
        geometry = self.model.geometry()
        if geometry is None:
            raise Unsuitable("the model has no grid to localise on; turn localisation off")
        if any(sensor.operator.sites is None for sensor in self.system.network.sensors):
            raise Unsuitable("localisation needs `observations.sites`, the observations' places")
        return read_only(geometry[0])

    @cached_property
    def periods(self) -> Array | None:
        """The length (d,) of each axis of a grid that wraps; None if it does not."""
        geometry = self.model.geometry()
        return None if geometry is None or geometry[1] is None else read_only(geometry[1])

    @property
    def observation_positions(self) -> Array:
        """Where each of this cycle's observations lies (p, d)."""
        return self.positions[self.sensor.operator.sites]

    def distances(self, first: ArrayLike, second: ArrayLike) -> Array:
        """The distances (a, b) between positions (a, d) and (b, d), the short way round."""
        axes = self.positions.shape[1]
        points = [np.asarray(plain_argument(each), dtype=float) for each in (first, second)]
        for each in points:
            if each.shape[-1:] != (axes,) or each.ndim > 2:
                raise ValueError(
                    f"got positions of shape {each.shape}; give rows of {axes} coordinates, "
                    "as in problem.positions"
                )
        rows = [each.reshape(-1, axes) for each in points]
        found = pairwise_distances(rows[0], rows[1], self.periods)
        return found.reshape(points[0].shape[:-1] + points[1].shape[:-1])

    def taper(self, distances: ArrayLike, halfwidth: float) -> Array:
        """Gaspari and Cohn's weights: 1 at distance 0, and 0 from twice the `halfwidth` on."""
        return gaspari_cohn(plain_argument(distances), plain_argument(halfwidth))

    def _unit_directions(self, state: Array) -> Array:
        if self._units.shape[:-1] != np.shape(state):
            self._units = np.tile(np.eye(self.size), (*np.shape(state)[:-1], 1, 1))
        return self._units

    def _check_and_count(self, states: Array) -> Array:
        states = self.model.checked(states)
        self.count_evaluations(states.size // self.size)
        return states


def _difference(first: Array, second: Array) -> Array:
    return np.subtract(plain_argument(first), plain_argument(second))
