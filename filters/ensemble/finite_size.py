"""The finite-size EnKF-N in its dual form (Bocquet 2011; Bocquet, Raanes and Hannart 2015).

The ensemble's own covariance is treated as uncertain, which comes down to an ETKF with a prior
inflation of 1/√ζ chosen in each cycle. With w(ζ) = (ζI + YYᵀ)⁻¹Yd, the dual cost is least where

    ζ = c / (ε + ‖w(ζ)‖²),    c = N/(N − 1),  ε = 1 + 1/N.

When the observations say little this would deflate, so c/ε is drawn towards 1 by the share of
the prior that the analysis keeps.
"""

from dataclasses import dataclass

import numpy as np

from filterbench.filters.ensemble.base import WhiteningFilter
from filterbench.filters.numerics.decompositions import svd
from filterbench.filters.numerics.transforms import square_root_analysis
from filterbench.models.numerics.arrays import Array

_ITERATIONS = 12  # the fixed point contracts by about 2‖w‖², which is of the order 1/N


@dataclass(eq=False)
class EnKFN(WhiteningFilter):
    accuracy = "approximate"  # it inflates by design, the more the fewer its members

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        observed, innovation = self.white_departures(observation)
        factor = finite_size_inflation(observed, innovation)[..., None]
        shift, anomalies = square_root_analysis(
            factor * self.anomalies, factor * observed, innovation
        )
        return self.mean + shift, anomalies


def finite_size_inflation(observed: Array, innovation: Array) -> Array:
    """1/√ζ (replicates, 1), for whitened departures."""
    members = observed.shape[1]
    _, singular, right = svd(observed)
    variances, projections = singular**2, singular * (right @ innovation[..., None])[..., 0]
    prior_share = 1 - (variances / (1 + variances)).sum(axis=-1, keepdims=True) / members
    count, epsilon = members / (members - 1), 1 + 1 / members
    correction = (epsilon / count) ** (prior_share / 2)
    count, epsilon = count * correction, epsilon / correction
    zeta = np.ones_like(prior_share)
    for _ in range(_ITERATIONS):
        zeta = count / (
            epsilon + ((projections / (zeta + variances)) ** 2).sum(axis=-1, keepdims=True)
        )
    return 1 / np.sqrt(zeta)
