"""Two remedies for an ensemble that is too narrow, as it is under model error."""

import numpy as np

from filterbench.models.numerics.arrays import Array


def relax_to_prior_spread(anomalies: Array, prior: Array, share: float) -> Array:
    """Relaxation to the prior spread (Whitaker and Hamill 2012): σ ← ασᶠ + (1 − α)σᵃ.

    Each variable is widened by as much as the analysis narrowed it, so one that no observation
    touched is left alone.
    """
    before, after = (np.linalg.norm(each, axis=-2, keepdims=True) for each in (prior, anomalies))
    return anomalies * (1 + share * (before - after) / np.where(after > 0, after, np.inf))


class AdaptiveInflation:
    """A factor λ on the forecast covariance, from the innovations (Miyoshi 2011).

    With whitened departures, E|d|² = λ·tr HPHᵀ + p. Each cycle's solution is an observation of λ
    whose variance is 2(λ·tr + p)²/(p·tr²). It updates a normal prior of standard deviation `drift`
    about the last value. λ never falls below 1.
    """

    def __init__(self, replicates: int, drift: float) -> None:
        self._variance, self._factor = drift**2, np.ones(replicates)

    def update(self, observed: Array, innovation: Array) -> Array:
        """√λ (replicates,), from whitened Y (replicates, N, p) and d (replicates, p)."""
        members, count = observed.shape[1:]
        trace = np.einsum("rij,rij->r", observed, observed) / (members - 1)
        expected = self._factor * trace + count
        excess = np.vecdot(innovation, innovation) - expected
        gain = self._variance * trace / (self._variance * trace**2 + 2 * expected**2 / count)
        self._factor = np.maximum(self._factor + gain * excess, 1.0)
        return np.sqrt(self._factor)
