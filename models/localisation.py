"""Distances on a model's grid, and the taper that localisation weights them by."""

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.numerics.arrays import Array


def pairwise_distances(first: Array, second: Array, periods: Array | None) -> Array:
    """Euclidean distances (a, b) between the points `first` (a, d) and `second` (b, d).

    With `periods` (d,), the grid wraps, and each distance is the shortest way round.
    """
    offsets = np.abs(first[:, None] - second[None])
    if periods is not None:
        offsets = np.minimum(offsets % periods, -offsets % periods)
    return np.sqrt((offsets**2).sum(axis=-1))


def gaspari_cohn(distances: ArrayLike, halfwidth: float) -> Array:
    """The taper of Gaspari and Cohn (1999, eq. 4.10): 1 at distance 0, 0 from 2·halfwidth on."""
    r = np.minimum(np.abs(distances) / halfwidth, 2.0)
    near = 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    far = (2 - r) ** 4 * (2 * r**2 + 4 * r - 1) / (24 * np.maximum(r, 1))
    return np.where(r <= 1, near, far)
