"""The law of the state at time 0, as a filter is told it."""

from dataclasses import dataclass, replace

import numpy as np

from filterbench.models.covariance import Covariance, Factored
from filterbench.models.numerics.arrays import Array, read_only
from filterbench.models.numerics.streams import Random


@dataclass(frozen=True, eq=False)
class InitialLaw:
    """Normal around `mean`, or, if there is a `database` (k, n), uniform over its states.

    `mean` is (n,) for one run and (replicates, n) for a block.
    """

    mean: Array
    covariance: Covariance
    database: Array | None = None

    @classmethod
    def of_states(cls, states: Array) -> "InitialLaw":
        """The uniform law over `states` (k, n), with their mean and covariance."""
        mean = states.mean(axis=0)
        return cls(
            read_only(mean), Factored((states - mean) / np.sqrt(len(states))), read_only(states)
        )

    def centred_on(self, mean: Array) -> "InitialLaw":
        return replace(self, mean=read_only(mean))

    def sample(self, rng: Random, members: int) -> Array:
        """Draws (..., members, n). No state of a database repeats until all have been drawn."""
        block = self.mean.shape[:-1]
        if self.database is None:
            return self.mean[..., None, :] + self.covariance.sample(rng, (*block, members))
        order = np.argsort(rng.random((*block, len(self.database))))
        return self.database[order[..., np.arange(members) % len(self.database)]]
