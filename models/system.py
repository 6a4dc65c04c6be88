"""A state-space system: dynamics, their noise, and the network that observes them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filterbench.models.arrays import Array
from filterbench.models.covariance import Covariance, Factored
from filterbench.models.dynamics import Model
from filterbench.models.errors import Unsuitable
from filterbench.models.initial import InitialLaw
from filterbench.models.linear import Linear
from filterbench.models.observations import Network
from filterbench.models.streams import Random, Streams

_CLIMATE_RUNS, _CLIMATE_DISCARD, _CLIMATE_CYCLES = 16, 500, 1000
_CLIMATE_NUMBERS = 20_000_000  # the most that is kept of the free runs


@dataclass(frozen=True, eq=False)
class System:
    """A cycle is `steps` model steps. `noise` arrives at its end, or in equal parts at each step.

    `law` gives the initial law before any spin-up; it may be costly, so it is called on demand.
    """

    model: Model
    steps: int
    noise: Covariance
    network: Network
    law: Callable[[], InitialLaw]
    noise_each_step: bool = False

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
