"""Pham's adaptive scale for the observation error (1998, section 3.4).

The filter takes σ²R for the error covariance, with σ² ← σ² + (1 − λ)(dᵀR⁻¹d/p − σ²), from 1.
The innovation d holds forecast error too, so σ² runs high. That keeps an ensemble from collapsing
when R is tiny, and mends an R that is wrong.
"""

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem


class NoiseScale:
    """`memory` is λ; None leaves R as it is."""

    def __init__(self, problem: Problem, memory: float | None) -> None:
        if memory is not None:
            problem.require_invertible_noise()
        self._problem, self._memory = problem, memory
        self._scale = np.ones((len(problem.initial_mean), 1, 1))

    def update(self, innovation: Array) -> Array | float:
        """σ² (replicates, 1, 1), once the innovation (replicates, p) is taken in."""
        if self._memory is None:
            return 1.0
        white = self._problem.observation_noise.whiten(innovation)
        mean_square = (white**2).mean(axis=-1)[:, None, None]
        self._scale = self._scale + (1 - self._memory) * (mean_square - self._scale)
        return self._scale
