"""The Kalman analysis from square roots, for priors that are vastly wider than the errors.

The sum HPHᵀ + R loses R's digits as P/R grows, and has none left at 10¹⁶. Working on roots halves
the exponent, at a few times the cost. The quick formulas check their own pivots, and leave the
ill-conditioned replicates to this module.
"""

from typing import NamedTuple

import numpy as np

from filterbench.filters.numerics.decompositions import plus_identity, triangular, whitener_and_loss
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.compiling import reducing_kernel

WIDEST_RATIO = 1e7  # of variances; up to it, the quick formulas keep nine digits
_REDUNDANT = 1e-26  # the share of its variance below which an observation says nothing new


class SquareRootAnalysis(NamedTuple):
    gain: Array
    """K (..., n, p)."""
    root: Array
    """Rows (..., m + r, n) of the analysis covariance."""
    residuals: Array
    """(..., p, p): `d @ residuals` is what the earlier observations leave unexplained in each."""
    variances: Array
    """(..., p), of those residuals; 0 for an observation that the earlier ones determine."""

    @property
    def whitener(self) -> Array:
        scales = np.where(self.variances > 0, self.variances, np.inf) ** -0.5
        return scales[..., None] * self.residuals.mT


def square_root_update(root: Array, observed: Array, noise_root: Array) -> SquareRootAnalysis:
    """The Kalman analysis in square-root form, by modified Gram-Schmidt.

    Args:
        root: (..., m, n), with `root.T @ root` the forecast covariance.
        observed: (..., m, p), equal to `root @ H.T`.
        noise_root: (..., r, p), a root of R.
    """
    (count, size), quantities = root.shape[-2:], observed.shape[-1]
    rows, block = count + noise_root.shape[-2], observed.shape[:-2]
    columns = np.zeros((*block, quantities + size, rows + quantities))
    columns[..., :quantities, :count], columns[..., quantities:, :count] = observed.mT, root.mT
    columns[..., :quantities, count:rows] = noise_root.mT
    columns[..., :quantities, rows:] = np.eye(quantities)
    variances = np.empty((*block, quantities))
    stack = columns.reshape(-1, *columns.shape[-2:])
    eliminate(stack, rows, variances.reshape(len(stack), quantities))
    return SquareRootAnalysis(
        gain=-columns[..., quantities:, rows:],
        root=columns[..., quantities:, :rows].mT,
        residuals=columns[..., :quantities, rows:].mT,
        variances=variances,
    )


@reducing_kernel
def eliminate(columns: Array, rows: int, variances: Array) -> None:
    """Modified Gram-Schmidt against each observation. Entries past `rows` enter no sum."""
    replicates, total, length = columns.shape
    for r in range(replicates):
        for k in range(length - rows):
            variances[r, k] = 0.0
            for i in range(rows):
                variances[r, k] += columns[r, k, i] ** 2
        for k in range(length - rows):
            left = 0.0
            for i in range(rows):
                left += columns[r, k, i] ** 2
            if left <= _REDUNDANT * variances[r, k] < np.inf:
                variances[r, k] = 0.0
                continue
            variances[r, k] = left
            for j in range(k + 1, total):
                overlap = 0.0
                for i in range(rows):
                    overlap += columns[r, k, i] * columns[r, j, i]
                overlap /= left
                for i in range(length):
                    columns[r, j, i] -= overlap * columns[r, k, i]


def checked_whitener(matrices: Array) -> tuple[Array, Array]:
    """The `whitener`s, and which of them (...,) came from a pivot that had cancelled too far."""
    inverse_root, losses = whitener_and_loss(matrices)
    return inverse_root, losses > WIDEST_RATIO


def ridge_analysis(observed: Array, innovation: Array, ridge: float = 1.0) -> tuple[Array, Array]:
    """The `whitener` W of ρI + YYᵀ for whitened rows Y (replicates, m, p), and the column WYd."""
    inverse_root, ill_conditioned = checked_whitener(plus_identity(observed @ observed.mT, ridge))
    projection = inverse_root @ (observed @ innovation[..., None])
    if ill_conditioned.any():
        count = observed.shape[1]
        rows = np.concatenate(
            [observed[ill_conditioned], innovation[ill_conditioned, None]], axis=1
        ).mT
        found = triangular(rows, np.sqrt(ridge) * np.eye(count, count + 1))[:, :count]
        inverse_root[ill_conditioned], projection[ill_conditioned] = (
            np.linalg.inv(found[..., :count]).mT,
            found[..., count:],
        )
    return inverse_root, projection


def ridge_root(observed: Array, ridge: float) -> Array:
    """The triangular root of ρI + YYᵀ."""
    matrices = plus_identity(observed @ observed.mT, ridge)
    inverse_root, ill_conditioned = checked_whitener(matrices)
    root = inverse_root @ matrices
    if ill_conditioned.any():
        root[ill_conditioned] = triangular(
            observed[ill_conditioned].mT, np.sqrt(ridge) * np.eye(observed.shape[1])
        )
    return root
