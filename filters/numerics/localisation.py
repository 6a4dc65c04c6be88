"""Which observations lie near which variables, found in time linear in the state's size."""

import numpy as np
import scipy

from filterbench.models.localisation import gaspari_cohn
from filterbench.models.numerics.arrays import Array


def neighbours(
    centres: Array, points: Array, periods: Array | None, halfwidth: float
) -> tuple[Array, Array, Array]:
    """For each centre, the points with a positive taper: start offsets, indices and tapers."""
    pairs = scipy.spatial.KDTree(centres, boxsize=periods).sparse_distance_matrix(
        scipy.spatial.KDTree(points, boxsize=periods), 2 * halfwidth, output_type="ndarray"
    )
    pairs = pairs[pairs["v"] < 2 * halfwidth]
    pairs = pairs[np.argsort(pairs["i"] * len(points) + pairs["j"])]
    starts = np.searchsorted(pairs["i"], np.arange(len(centres) + 1))
    return starts, pairs["j"].astype(np.int64), gaspari_cohn(pairs["v"], halfwidth)
