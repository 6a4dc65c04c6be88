"""Pham's second-order filter and its singular form (1998, sections 3.1 and 3.3).

An EnKF whose random draws have exactly the intended mean and covariance and are exactly
uncorrelated with the anomalies. The ensemble's moments, over N, then equal (3.2), (3.4) and (3.5).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from filterbench.filters.ensemble.base import EnsembleFilter
from filterbench.filters.noise_scale import NoiseScale
from filterbench.filters.numerics.decompositions import eigh, leading_rows
from filterbench.filters.numerics.ensembles import gain_times
from filterbench.filters.numerics.sampling import exact_sample, orthonormalise
from filterbench.filters.protocol import Count, Forgetting, Memory
from filterbench.models.numerics.arrays import Array


@dataclass(eq=False)
class SecondOrder(EnsembleFilter):
    """With a `rank` r*, the draws avoid only the r* leading directions of the anomalies.

    That is the singular form. It needs just r* + 2 members, and truncates a noise whose rank
    exceeds N − 1 − r*.
    """

    rank: Count | None = None
    forgetting: Forgetting = 1.0
    adaptive: Memory | None = None

    ddof = 0

    def __post_init__(self) -> None:
        problem = self.problem
        observed_rank = min(problem.system.network.most_quantities, problem.size)
        model_rank = problem.size if problem.system.noise_of else problem.model_noise.rank
        noise_rank = 1 if self.rank else max(observed_rank, model_rank)
        self._free_directions = self.members - 1 - (self.rank or problem.size)
        if self._free_directions < noise_rank:
            needed = self.members - self._free_directions + noise_rank
            raise ValueError(
                f"members must be at least {needed} for exact "
                "sampling here; raise it, or set a lower `rank` for the singular form"
            )
        super().__post_init__()
        self._noise_scale = NoiseScale(problem, self.adaptive)
        self._root_of = lru_cache(1)(
            lambda noise: noise.leading(min(self._free_directions, noise.rank))
        )

    def _draws(self, root: Array) -> Array:
        constraints = self.anomalies  # (3.3) and (3.6)
        if self.rank and self.rank < self.problem.size:
            constraints = eigh(constraints @ constraints.mT)[1][..., -self.rank :]
        return exact_sample(self.rng, root, self.members, constraints)

    def predict(self) -> None:
        self.mean, self.anomalies = self.centred_states(self.problem.step(self.ensemble))  # (3.1)
        root = self._root_of(self.problem.model_noise)
        if len(root):
            self.anomalies = self.anomalies + self._draws(root)

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        noise, members = self.problem.observation_noise, self.members
        observed, innovation = self.departures(observation)
        scale = self._noise_scale.update(innovation)
        weight = 1 / (members * self.forgetting * scale)
        innovations = np.concatenate(
            [innovation[:, None], observed, self._noise_root(observed)], axis=1
        )
        increments = gain_times(innovations, self.anomalies, observed, weight, noise)  # (3.8)
        anomalies = self.anomalies - increments[:, 1 : 1 + members]
        if noise.rank:
            gained_noise = leading_rows(
                np.sqrt(scale) * increments[:, 1 + members :], self._free_directions
            )
            anomalies += self._draws(gained_noise)  # (3.7)
        return self.mean + increments[:, 0], anomalies

    def _noise_root(self, observed: Array) -> Array:
        """Rows S with KSᵀSKᵀ = KRKᵀ: at most N, since the gain sees no more directions."""
        noise = self.problem.observation_noise
        if noise.size <= self.members or noise.rank < noise.size:
            return np.broadcast_to(noise.root, (len(observed), *noise.root.shape))
        return noise.unwhiten(orthonormalise(noise.whiten(observed)))
