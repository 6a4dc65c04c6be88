"""The outlier gate, or validation gate, of the Kalman-type filters.

A cycle's update is skipped if dᵀS⁻¹d exceeds a quantile of χ² with p degrees of freedom, where p
counts this cycle's values. The quantile is the one that a right filter passes as often as a normal
variable lies within `gate` standard deviations, so for one value the limit is `gate`².
"""

from typing import Annotated

import numpy as np
from annotated_types import Gt, Le
from scipy.special import chdtri, ndtr

from filterbench.filters.numerics.decompositions import whitener
from filterbench.filters.numerics.square_root import ridge_analysis
from filterbench.models.covariance import Covariance
from filterbench.models.numerics.arrays import Array

Gate = Annotated[float, Gt(0), Le(30)]


def is_outlier(distances: Array, quantities: int, gate: float) -> Array:
    """A mask (replicates,) from the values dᵀS⁻¹d. NaN is no outlier, so a divergence shows."""
    return distances > chdtri(quantities, 2 * ndtr(-gate))


def innovation_distance(innovation: Array, covariance: Array) -> Array:
    """dᵀS⁻¹d (replicates,), for d (replicates, p) and S (..., p, p)."""
    white = (whitener(covariance) @ innovation[..., None])[..., 0]
    return np.vecdot(white, white)


def ensemble_distance(innovation: Array, rows: Array, noise: Covariance) -> Array:
    """The same for S = YᵀY + R with rows Y (replicates, m, p), by the smaller of two systems."""
    count, quantities = rows.shape[1:]
    if quantities <= count or noise.rank < quantities:
        return innovation_distance(innovation, rows.mT @ rows + noise.matrix)
    white = noise.whiten(innovation)
    explained = ridge_analysis(noise.whiten(rows), white)[1][..., 0]  # Woodbury's identity
    return np.vecdot(white, white) - np.vecdot(explained, explained)
