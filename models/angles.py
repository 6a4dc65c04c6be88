"""Which of a vector's entries are angles, and arithmetic that goes the short way round."""

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.numerics.arrays import Array

TURN = 2 * np.pi


class Angles:
    """The indices (`places`) along the last axis that hold angles in radians.

    It is false if there are none, and its methods then do ordinary arithmetic.
    """

    def __init__(self, places: ArrayLike = ()) -> None:
        self.places = np.unique(np.asarray(places, dtype=np.intp))
        self._any = bool(len(self.places))

    def __bool__(self) -> bool:
        return self._any

    def among(self, chosen: Array) -> "Angles":
        """The angles of `vector[chosen]`, where `chosen` is a boolean mask or indices."""
        indices = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Angles(np.flatnonzero(np.isin(indices, self.places))) if self._any else self

    def nearest(self, values: Array, reference: Array | float) -> Array:
        """`values`, each angle moved by whole turns to within [−π, π) of the `reference`."""
        if not self._any:
            return values
        values, reference = np.broadcast_arrays(values, reference)
        moved, at = np.array(values, dtype=float, order="C"), (..., self.places)
        moved[at] -= TURN * np.floor((moved[at] - reference[at]) / TURN + 0.5)
        return moved

    def wrapped(self, values: Array) -> Array:
        """With each angle in [−π, π)."""
        return self.nearest(values, 0.0)

    def gathered(self, rows: Array, weights: Array | None = None) -> Array:
        """Shift the angles by whole turns to within π of their circular mean.

        The ordinary mean and covariance are then right, even if the angles straddle ±π.

        Args:
            rows: (..., N, n), such as the members of an ensemble.
            weights: (..., N), or None for equal ones.
        """
        if not self._any:
            return rows
        angles = rows[..., self.places]
        first = np.nan_to_num(angles[..., :1, :], posinf=0, neginf=0)
        phasors = np.nan_to_num(np.exp(1j * (angles - first)))
        if weights is not None:
            phasors *= np.maximum(weights, 0)[..., None]  # a sigma point's may be negative
        centre = np.zeros((*rows.shape[:-2], 1, rows.shape[-1]))
        centre[..., self.places] = first + np.angle(phasors.sum(axis=-2, keepdims=True))
        return self.nearest(rows, centre)

    def mean(self, rows: ArrayLike, weights: ArrayLike | None = None) -> Array:
        """The mean (..., n) of rows (..., N, n) with `weights` (..., N), correct across ±π."""
        rows = np.asarray(rows, dtype=float)
        if weights is None:
            return self.gathered(rows).mean(axis=-2)
        shares = np.asarray(weights, dtype=float)
        shares = shares / shares.sum(axis=-1, keepdims=True)
        return (shares[..., None, :] @ self.gathered(rows, shares))[..., 0, :]


NO_ANGLES = Angles()
