"""Ensembles (replicates, N, n) as a mean and anomalies, and the Kalman gain that they imply."""

import numpy as np

from filterbench.filters.numerics.decompositions import (
    covariance_root,
    plus_identity,
    svd,
)
from filterbench.filters.numerics.square_root import checked_whitener, square_root_update
from filterbench.models.covariance import Covariance
from filterbench.models.numerics.arrays import LANES, Array, as_contiguous
from filterbench.models.numerics.compiling import compact_kernel


def split(ensemble: Array) -> tuple[Array, Array]:
    """The mean (replicates, n) of an ensemble (replicates, N, n), and the anomalies about it."""
    ensemble, members = as_contiguous(ensemble), ensemble.shape[1]
    mean = np.ones(members) @ ensemble / members  # `mean(axis=1)` is slow when n is small
    return mean, ensemble - mean[:, None]


def join(mean: Array, anomalies: Array) -> Array:
    """The ensemble (replicates, N, n) with this mean (replicates, n) and these anomalies."""
    return as_contiguous(mean[:, None] + anomalies)


def weighted_anomalies(ensemble: Array, mean: Array, weights: Array) -> Array:
    """Rows √wᵢ(xᵢ − mean) (replicates, N, n), which are a root of the weighted covariance.

    Args:
        ensemble: (replicates, N, n).
        mean: (replicates, n).
        weights: (replicates, N).
    """
    rows = np.empty(ensemble.shape)
    _weigh(as_contiguous(ensemble), as_contiguous(mean), np.sqrt(as_contiguous(weights)), rows)
    return rows


def sums_of_squares(rows: Array) -> Array:
    """The sums (replicates, n) of the squares of the rows (replicates, m, n)."""
    if rows.shape[2] < LANES:  # einsum is slow along a short last axis
        return np.vecdot(rows.mT, rows.mT)
    return np.einsum("rij,rij->rj", rows, rows)


def spread_of(anomalies: Array) -> Array:
    """The standard deviations (replicates, n)."""
    return np.sqrt(sums_of_squares(anomalies) / (anomalies.shape[1] - 1))


def gain_times(
    innovations: Array, anomalies: Array, observed: Array, weight: Array | float, noise: Covariance
) -> Array:
    """K·d (replicates, k, n) for each of the innovations d (replicates, k, p).

    K = PHᵀ(HPHᵀ + R)⁻¹, where P is `weight` times the anomalies' sum of squares. The system that
    is solved is the smaller of N × N and p × p.
    """
    members, quantities = observed.shape[1:]
    if members >= quantities or noise.rank < quantities:
        return gain_by_observations(innovations, anomalies, observed, weight, noise.matrix)
    white = noise.whiten(observed)
    weighted = as_contiguous((weight * white).mT)
    inverse_root, ill_conditioned = checked_whitener(plus_identity(white @ weighted))
    innovations = noise.whiten(innovations)
    weights = innovations @ weighted @ inverse_root.mT @ inverse_root
    if ill_conditioned.any():
        left, singular, right = svd(np.sqrt(weight) * white)
        along = innovations @ right.mT * (singular / (1 + singular**2))[:, None]
        weights = np.where(
            ill_conditioned[:, None, None], np.sqrt(weight) * along @ left.mT, weights
        )
    return weights @ anomalies


def gain_by_observations(
    innovations: Array, anomalies: Array, observed: Array, weight: Array | float, noise: Array
) -> Array:
    """`gain_times` in observation space, for a noise matrix that may be singular."""
    weighted = (weight * observed).mT
    inverse_root, ill_conditioned = checked_whitener(weighted @ observed + noise)
    transposed = inverse_root.mT @ (inverse_root @ (weighted @ anomalies))
    if ill_conditioned.any():
        scale = np.sqrt(weight)
        found = square_root_update(scale * anomalies, scale * observed, covariance_root(noise))
        transposed = np.where(ill_conditioned[:, None, None], found.gain.mT, transposed)
    return innovations @ transposed


@compact_kernel
def _weigh(ensemble: Array, mean: Array, factors: Array, rows: Array) -> None:
    replicates, members, size = ensemble.shape
    for r in range(replicates):
        for i in range(members):
            for j in range(size):
                rows[r, i, j] = (ensemble[r, i, j] - mean[r, j]) * factors[r, i]
