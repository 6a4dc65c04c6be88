"""Ensembles (replicates, N, n) as a mean and anomalies, and the Kalman gain that they imply."""

import numpy as np

from filterbench.filters.numerics.conditioning import conditioned, untrusted
from filterbench.filters.numerics.decompositions import (
    covariance_root,
    plus_identity,
    svd,
    whitener,
)
from filterbench.models.covariance import Covariance
from filterbench.models.numerics.arrays import Array, kernel, packed, reducing_kernel


def split(ensemble: Array) -> tuple[Array, Array]:
    """The mean (replicates, n) and the anomalies about it."""
    return _split(packed(ensemble))


def join(mean: Array, anomalies: Array) -> Array:
    return _join(packed(mean), packed(anomalies))


def spread_of(anomalies: Array) -> Array:
    """The standard deviations (replicates, n)."""
    return np.sqrt(np.einsum("rij,rij->rj", anomalies, anomalies) / (anomalies.shape[1] - 1))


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
    weighted = (weight * white).mT
    total, misfits = plus_identity(white @ weighted), noise.whiten(misfits)
    inverse_root = whitener(total)
    weights = misfits @ weighted @ inverse_root.mT @ inverse_root
    if (hard := untrusted(inverse_root, total)[:, None, None]).any():
        left, singular, right = svd(np.sqrt(weight) * white)
        along = misfits @ right.mT * (singular / (1 + singular**2))[:, None]
        weights = np.where(hard, np.sqrt(weight) * along @ left.mT, weights)
    return weights @ anomalies


def gain_by_observations(
    misfits: Array, anomalies: Array, observed: Array, weight: Array | float, noise: Array
) -> Array:
    """`gain_times` in observation space, for a noise matrix that may be singular."""
    weighted = (weight * observed).mT
    total = weighted @ observed + noise
    inverse_root = whitener(total)
    transposed = inverse_root.mT @ (inverse_root @ (weighted @ anomalies))
    if (hard := untrusted(inverse_root, total)[:, None, None]).any():
        scale = np.sqrt(weight)
        found = conditioned(scale * anomalies, scale * observed, covariance_root(noise))
        transposed = np.where(hard, found.gain.mT, transposed)
    return misfits @ transposed


# Loops along a short state cost more than their arithmetic, so for those the members go innermost.
_SHORT = 4


@reducing_kernel
def _split(ensemble: Array) -> tuple[Array, Array]:
    replicates, members, size = ensemble.shape
    mean = np.zeros((replicates, size))
    for r in range(replicates):
        if size <= _SHORT:
            for j in range(size):
                total = 0.0
                for i in range(members):
                    total += ensemble[r, i, j]
                mean[r, j] = total
        else:
            for i in range(members):
                for j in range(size):
                    mean[r, j] += ensemble[r, i, j]
        for j in range(size):
            mean[r, j] /= members
    return mean, _join(-mean, ensemble)


@kernel
def _join(mean: Array, anomalies: Array) -> Array:
    replicates, members, size = anomalies.shape
    ensemble = np.empty_like(anomalies)
    for r in range(replicates):
        if size <= _SHORT:
            for j in range(size):
                centre = mean[r, j]
                for i in range(members):
                    ensemble[r, i, j] = centre + anomalies[r, i, j]
        else:
            for i in range(members):
                for j in range(size):
                    ensemble[r, i, j] = mean[r, j] + anomalies[r, i, j]
    return ensemble
