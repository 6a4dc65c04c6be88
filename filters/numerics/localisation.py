"""Which observations lie near which variables, found in time linear in the state's size."""

import numpy as np
from scipy.spatial import KDTree

from filterbench.models.arrays import Array
from filterbench.models.errors import Unsuitable
from filterbench.models.problem import Problem


def gaspari_cohn(distances: Array, halfwidth: float) -> Array:
    """The taper of Gaspari and Cohn (1999, eq. 4.10): 1 at distance 0, 0 from 2·halfwidth on."""
    r = np.minimum(np.abs(distances) / halfwidth, 2.0)
    near = 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    far = (2 - r) ** 4 * (2 * r**2 + 4 * r - 1) / (24 * np.maximum(r, 1))
    return np.where(r <= 1, near, far)


def geometry_of(problem: Problem) -> tuple[Array, Array | None]:
    """The variables' positions and the grid's periods; declines a problem that has no space."""
    geometry = problem.model.geometry()
    if geometry is None:
        raise Unsuitable("the model has no grid to localise on; leave out `halfwidth`")
    if any(sensor.operator.sites is None for sensor in problem.system.network.sensors):
        raise Unsuitable("localisation needs `observations.sites`, the observations' places")
    return geometry


def neighbours(
    centres: Array, points: Array, periods: Array | None, halfwidth: float
) -> tuple[Array, Array, Array]:
    """For each centre, the points with a positive taper: start offsets, indices and tapers."""
    pairs = KDTree(centres, boxsize=periods).sparse_distance_matrix(
        KDTree(points, boxsize=periods), 2 * halfwidth, output_type="ndarray"
    )
    pairs = pairs[pairs["v"] < 2 * halfwidth]
    pairs = pairs[np.argsort(pairs["i"] * len(points) + pairs["j"])]
    starts = np.searchsorted(pairs["i"], np.arange(len(centres) + 1))
    return starts, pairs["j"].astype(np.int64), gaspari_cohn(pairs["v"], halfwidth)
