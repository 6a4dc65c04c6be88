"""A state-space system: dynamics, their noise, and the network that observes them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.covariance import Covariance, Factored, as_covariance
from filterbench.models.dynamics.linear import Linear
from filterbench.models.dynamics.model import Model
from filterbench.models.initial import InitialLaw
from filterbench.models.numerics.arrays import Array, frozen
from filterbench.models.numerics.streams import Random, Streams
from filterbench.models.observations import MatrixOperator, Network, Operator, Selection, Sensor
from filterbench.models.parameters import as_matrix, as_vector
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
        law = InitialLaw(frozen(start), as_covariance(initial_variance, size))
        return cls(model, every, as_covariance(noise, size), network, lambda: law)

    @cached_property
    def initial(self) -> InitialLaw:
        return self.law()

    @cached_property
    def legs(self) -> tuple[int, int, Covariance]:
        """A cycle as legs that each end in noise: how many, their steps, and that noise."""
        if self.noise_each_step and not self.noise.is_zero:
            return self.steps, 1, self.noise.scaled(1 / self.steps)
        return 1, self.steps, self.noise

    @cached_property
    def cycle_noise(self) -> Covariance:
        """The noise of a cycle as seen at its end.

        If a nonlinear model gets it at each step, that depends on the state, and this is the
        plain sum of its parts.
        """
        count, _, noise = self.legs
        if count == 1 or not isinstance(self.model, Linear):
            return self.noise
        root = noise.root
        for _ in range(count - 1):
            root = np.linalg.qr(np.vstack([root @ self.model.transition.T, noise.root])).R
        return Factored(root)

    def forecast(self, states: Array, rng: Random) -> Array:
        """States (..., n) one cycle later, each with its own draw of the noise."""
        count, steps, noise = self.legs
        for _ in range(count):
            states = self.model.advance(states, steps)
            if not noise.is_zero:
                noise.add_to(states, rng)
        return states

    @cached_property
    def climatology(self) -> InitialLaw:
        """The law of free runs that share nothing with any truth: the database, if there is one."""
        if self.initial.database is not None:
            return self.initial
        rng = Streams.from_seeds(range(_CLIMATE_RUNS))
        states = self.initial.mean + self.initial.covariance.sample(rng, (_CLIMATE_RUNS,))
        stride = -(-_CLIMATE_CYCLES * states.size // _CLIMATE_NUMBERS)
        kept = []
        for cycle in range(-_CLIMATE_DISCARD, _CLIMATE_CYCLES):
            states = self.forecast(states, rng)
            if cycle >= 0 and cycle % stride == 0:
                kept.append(states)
        if not np.isfinite(states).all():
            raise Unsuitable("the model has no climatology: a free run blows up")
        return InitialLaw.of_states(np.concatenate(kept))
