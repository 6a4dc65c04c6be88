"""Ensembles (replicates, N, n) as a mean and anomalies, and the Kalman gain that they imply."""

import numpy as np

from filterbench.filters.numerics.decompositions import (
    covariance_root,
    plus_identity,
    svd,
)
from filterbench.filters.numerics.square_root import square_root_update, watched_whitener
from filterbench.models.covariance import Covariance
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import compact_kernel
from filterbench.models.numerics.products import product
from filterbench.models.numerics.vectors import LANES, add_scaled, load, store, zeros


def split(ensemble: Array) -> tuple[Array, Array]:
    """The mean (replicates, n) and the anomalies about it."""
    mean = np.zeros(ensemble.shape[::2])
    _average(ensemble := as_contiguous(ensemble), mean)
    return mean, join(-mean, ensemble)


def join(mean: Array, anomalies: Array) -> Array:
    ensemble = np.empty(anomalies.shape)
    _join(as_contiguous(mean), as_contiguous(anomalies), ensemble)
    return ensemble


def weighted_anomalies(ensemble: Array, mean: Array, weights: Array) -> Array:
    """Rows √wᵢ(xᵢ − mean), which are a root of the weighted covariance."""
    rows = np.empty(ensemble.shape)
    _weigh(as_contiguous(ensemble), as_contiguous(mean), np.sqrt(as_contiguous(weights)), rows)
    return rows


def sums_of_squares(rows: Array) -> Array:
    """(replicates, n), over the rows (replicates, m, n)."""
    if rows.shape[2] < LANES:  # einsum is slow along a short last axis
        return np.vecdot(rows.mT, rows.mT)
    return np.einsum("rij,rij->rj", rows, rows)


def spread_of(anomalies: Array) -> Array:
    """The standard deviations (replicates, n)."""
    return np.sqrt(sums_of_squares(anomalies) / (anomalies.shape[1] - 1))


def gain_times(
    misfits: Array, anomalies: Array, observed: Array, weight: Array | float, noise: Covariance
) -> Array:
    """K·d (replicates, k, n) for each of the misfits d (replicates, k, p).

    K = PHᵀ(HPHᵀ + R)⁻¹, where P is `weight` times the anomalies' sum of squares. The system that
    is solved is the smaller of N × N and p × p.
    """
    members, quantities = observed.shape[1:]
    if members >= quantities or noise.rank < quantities:
        return gain_by_observations(misfits, anomalies, observed, weight, noise.matrix)
    white = noise.whiten(observed)
    weighted = as_contiguous((weight * white).mT)
    inverse_root, hard = watched_whitener(plus_identity(product(white, weighted)))
    misfits = noise.whiten(misfits)
    weights = product(product(product(misfits, weighted), inverse_root.mT), inverse_root)
    if hard.any():
        left, singular, right = svd(np.sqrt(weight) * white)
        along = misfits @ right.mT * (singular / (1 + singular**2))[:, None]
        weights = np.where(hard[:, None, None], np.sqrt(weight) * along @ left.mT, weights)
    return product(weights, anomalies)


def gain_by_observations(
    misfits: Array, anomalies: Array, observed: Array, weight: Array | float, noise: Array
) -> Array:
    """`gain_times` in observation space, for a noise matrix that may be singular."""
    weighted = (weight * observed).mT
    inverse_root, hard = watched_whitener(product(weighted, observed) + noise)
    transposed = product(inverse_root.mT, product(inverse_root, product(weighted, anomalies)))
    if hard.any():
        scale = np.sqrt(weight)
        found = square_root_update(scale * anomalies, scale * observed, covariance_root(noise))
        transposed = np.where(hard[:, None, None], found.gain.mT, transposed)
    return product(misfits, transposed)


@compact_kernel
def _average(ensemble: Array, mean: Array) -> None:
    replicates, members, size = ensemble.shape
    whole = size - size % LANES
    for r in range(replicates):
        rows = ensemble[r]
        for j in range(0, whole, LANES):
            totals = zeros()
            for i in range(members):
                totals = add_scaled(totals, 1.0, load(rows, i, j))
            store(mean, r, j, totals)
        for j in range(whole, size):
            total = 0.0
            for i in range(members):
                total += rows[i, np.uint64(j)]
            mean[r, j] = total
        for j in range(size):
            mean[r, j] /= members


@compact_kernel
def _join(mean: Array, anomalies: Array, ensemble: Array) -> None:
    replicates, members, size = anomalies.shape
    whole = size - size % LANES
    for r in range(replicates):
        source, target = anomalies[r], ensemble[r]
        for i in range(members if whole else 0):
            for j in range(0, whole, LANES):
                store(target, i, j, add_scaled(load(mean, r, j), 1.0, load(source, i, j)))
        for j in range(whole, size):
            centre = mean[r, j]
            for i in range(members):
                target[i, np.uint64(j)] = centre + source[i, np.uint64(j)]


@compact_kernel
def _weigh(ensemble: Array, mean: Array, factors: Array, rows: Array) -> None:
    replicates, members, size = ensemble.shape
    for r in range(replicates):
        for i in range(members):
            for j in range(size):
                rows[r, i, j] = (ensemble[r, i, j] - mean[r, j]) * factors[r, i]
