"""The outlier gate, or validation gate, of the Kalman-type filters.

A cycle's update is skipped if dᵀS⁻¹d exceeds a quantile of χ² with p degrees of freedom, where p
counts this cycle's values. The quantile is the one that a right filter passes as often as a normal
variable lies within `gate` standard deviations, so for one value the limit is `gate`².
"""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from annotated_types import Gt, Le
from scipy.special import chdtri, ndtr

from filterbench.filters.numerics.decompositions import whitener
from filterbench.filters.numerics.square_root import ridge_analysis
from filterbench.filters.protocol import Filter
from filterbench.models.covariance import Covariance
from filterbench.models.numerics.arrays import Array

Gate = Annotated[float, Gt(0), Le(30)]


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


@dataclass(eq=False)
class GatedFilter(Filter):
    """A replicate whose observation the `gate` rejects keeps its forecast, without inflation.

    Only with a gate, it has `rejected` (replicates,), the mask of the latest update, and the
    diagnostic `rejected_share`.
    """

    gate: Gate | None = field(default=None, kw_only=True)

    def _start_gate(self) -> None:
        """Call this once `mean` is set."""
        if self.gate is not None:
            self.rejected: Array = np.zeros(len(self.mean), dtype=bool)
            self._rejections, self._updates = np.zeros(len(self.mean)), 0
            self._report_rejections(self._rejections)

    def _apply_gate(self, distances: Array, quantities: int) -> None:
        """Set `rejected` from the values dᵀS⁻¹d (replicates,) of so many observed quantities."""
        assert self.gate is not None
        # NaN is no outlier, so a divergence still shows.
        self.rejected = distances > chdtri(quantities, 2 * ndtr(-self.gate))
        self._rejections, self._updates = self._rejections + self.rejected, self._updates + 1
        self._report_rejections(self._rejections / self._updates)

    def _report_rejections(self, share: Array) -> None:
        self.diagnostics = getattr(self, "diagnostics", {}) | {"rejected_share": share}

    def _unless_rejected(self, analysis: Array, forecast: Array | float) -> Array:
        """`analysis` (replicates, ...), with the `forecast` in its place for the rejected."""
        if self.gate is None:
            return analysis
        return np.where(self.rejected.reshape(-1, *[1] * (analysis.ndim - 1)), forecast, analysis)
