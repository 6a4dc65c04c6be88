"""Batched decompositions in which a diverged replicate gives NaN and disturbs no other."""

import numpy as np

from filterbench.models.covariance import Covariance
from filterbench.models.numerics.arrays import Array, as_contiguous, padded
from filterbench.models.numerics.compiling import compact_kernel
from filterbench.models.numerics.vectors import LANES, add_scaled, load, store, zeros
from filterbench.models.numerics.workspace import aligned_zeros, per_thread_cache

_NULL_PIVOT = 1e-14  # relative to the variable's own variance


def whitener(matrices: Array) -> Array:
    """W with WSWᵀ = I, so that S⁻¹ = WᵀW: the inverse of the Cholesky factor of S (..., p, p).

    A variable that the earlier ones determine exactly gets a row of zeros. WᵀW is then a
    generalised inverse, which is all that a Kalman gain needs.
    """
    return whitener_and_loss(matrices)[0]


def whitener_and_loss(matrices: Array) -> tuple[Array, Array]:
    """Also the largest factor (...,) by which a pivot has cancelled; ∞ if one has vanished."""
    shape, size = matrices.shape, matrices.shape[-1]
    out, losses = np.zeros(shape), np.empty(shape[:-2])
    stack = as_contiguous(matrices).reshape(-1, size, size)
    _whiten(stack, out.reshape(stack.shape), losses.reshape(-1), _workspace(size))
    return out, losses


def covariance_root(covariances: Array) -> Array:
    """Upper triangular roots (..., n, n): `root.T @ root` is the covariance, singular or not."""
    return np.triu(whitener(covariances) @ covariances)


def triangular(rows: Array, more: Array | None = None) -> Array:
    """The triangular root (..., n, n) of the covariance that `rows` and `more` (k, n) add up to."""
    count, size = rows.shape[-2:]
    total = count + (0 if more is None else len(more))
    stacked = np.zeros((*rows.shape[:-2], max(total, size), size))
    stacked[..., :count, :] = rows
    if more is not None:
        stacked[..., count:total, :] = more
    root = np.asarray(np.linalg.qr(stacked, mode="r"))
    return root * np.copysign(1.0, root.diagonal(0, -2, -1))[..., None]


def plus_identity(matrices: Array, factor: float = 1.0) -> Array:
    total = matrices.copy()
    total.reshape(*total.shape[:-2], -1)[..., :: total.shape[-1] + 1] += factor
    return total


def symmetrise(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def svd(matrices: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition."""
    safe, diverged = _zero_diverged(matrices)
    left, singular, right = np.linalg.svd(safe, full_matrices=False)
    singular[diverged] = np.nan
    return left, singular, right


def eigh(matrices: Array) -> tuple[Array, Array]:
    """The eigendecomposition of symmetric matrices (..., n, n).

    Returns:
        The eigenvalues (..., n), ascending, and the eigenvectors (..., n, n) as columns.
    """
    safe, diverged = _zero_diverged(matrices)
    values, vectors = np.linalg.eigh(safe)
    values[diverged] = np.nan
    return values, vectors


def leading_rows(root: Array, count: int) -> Array:
    """The root (..., ≤ count, n) of the nearest covariance of rank `count`."""
    if root.shape[-2] <= count:
        return root
    if root.shape[-2] <= root.shape[-1]:  # several times quicker than the SVD of a wide matrix
        return eigh(root @ root.mT)[1][..., : -count - 1 : -1].mT @ root
    _, singular, right = svd(root)
    return singular[..., :count, None] * right[..., :count, :]


def with_projected_noise(root: Array, noise: Covariance) -> Array:
    """Add to the covariance `root.T @ root` the part of the noise that lies in the rows' span."""
    if noise.is_zero:
        return root
    count, size = root.shape[-2:]
    if count >= size:  # all of it lies there
        padding = np.zeros((*root.shape[:-2], count - size, size))
        return np.concatenate([triangular(root, noise.root), padding], axis=-2)
    left, singular, basis = svd(root)
    values, vectors = eigh(
        noise.project(basis) + singular[..., None] ** 2 * np.eye(basis.shape[-2])
    )
    return left @ (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.mT @ basis


def _zero_diverged(matrices: Array) -> tuple[Array, Array]:
    """The matrices with zeros for those that LAPACK would fail on, and the mask (...,) of those."""
    diverged = ~(np.abs(matrices).max(axis=(-2, -1)) < 1e150)
    if diverged.any():
        matrices = np.where(diverged[..., None, None], 0.0, matrices)
    return matrices, diverged


@per_thread_cache
def _workspace(size: int) -> Array:
    return aligned_zeros(size, 2 * padded(size))


@compact_kernel
def _whiten(matrices: Array, out: Array, losses: Array, rows: Array) -> None:
    size, width = matrices.shape[1], rows.shape[1] // 2
    # Row i of [S | I] becomes row i of [Lᵀ | W] once the rows above it are eliminated.
    for r in range(len(matrices)):
        losses[r] = 0.0
        for i in range(size):
            first = i - i % LANES
            for j in range(first, 2 * width, LANES):
                store(rows, i, j, zeros())
            for j in range(first, size):
                rows[i, np.uint64(j)] = matrices[r, i, np.uint64(j)]
            rows[i, width + i] = 1.0
            for j in range(first, width + i + 1, LANES):
                even, odd = load(rows, i, j), zeros()
                start = j - width if j > width else 0  # W is lower triangular
                for k in range(start, i - 1, 2):
                    even = add_scaled(even, -rows[np.uint64(k), i], load(rows, k, j))
                    odd = add_scaled(odd, -rows[np.uint64(k + 1), i], load(rows, k + 1, j))
                if (i - start) % 2:
                    even = add_scaled(even, -rows[i - 1, i], load(rows, i - 1, j))
                store(rows, i, j, add_scaled(even, 1.0, odd))
            pivot = rows[i, i]
            scale = 0.0 if pivot <= _NULL_PIVOT * matrices[r, i, i] else 1 / np.sqrt(pivot)
            if not np.isfinite(pivot):
                scale = np.nan
            loss = scale * scale * matrices[r, i, i] if scale != 0 else np.inf
            if loss > losses[r]:
                losses[r] = loss
            for j in range(first, width + i + 1, LANES):
                store(rows, i, j, add_scaled(zeros(), scale, load(rows, i, j)))
            for j in range(i + 1):
                out[r, i, j] = rows[i, np.uint64(width + j)]
