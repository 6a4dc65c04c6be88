"""The bookkeeping that the Kalman-type filters with an outlier `gate` share."""

from dataclasses import dataclass, field

import numpy as np

from filterbench.filters.gate import Gate, is_outlier
from filterbench.filters.protocol import Filter
from filterbench.models.numerics.arrays import Array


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
        self.rejected = is_outlier(distances, quantities, self.gate)
        self._rejections, self._updates = self._rejections + self.rejected, self._updates + 1
        self._report_rejections(self._rejections / self._updates)

    def _report_rejections(self, share: Array) -> None:
        self.diagnostics = getattr(self, "diagnostics", {}) | {"rejected_share": share}

    def _unless_rejected(self, analysis: Array, forecast: Array | float) -> Array:
        """`analysis` (replicates, ...), with the `forecast` in its place for the rejected."""
        if self.gate is None:
            return analysis
        return np.where(self.rejected.reshape(-1, *[1] * (analysis.ndim - 1)), forecast, analysis)
