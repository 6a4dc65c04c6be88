"""Operations on stacks of small matrices, in plain NumPy so that nothing has to compile."""

import numpy as np

from filterbench.models.numerics.arrays import Array


def deviations(covariance: Array) -> Array:
    return np.sqrt(np.abs(covariance.diagonal(axis1=-2, axis2=-1)))


def outer(first: Array, second: Array) -> Array:
    return first[..., :, None] * second[..., None, :]


def covariance_inverse(covariance: Array) -> Array:
    """Its accuracy does not depend on the units. A singular matrix gets its pseudo-inverse."""
    scales = deviations(covariance)
    scales = np.where(scales > 0, scales, 1.0)
    correlations = np.nan_to_num(covariance / outer(scales, scales), posinf=0, neginf=0)
    try:
        return np.linalg.inv(correlations) / outer(scales, scales)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(correlations, hermitian=True) / outer(scales, scales)


def pseudo_inverse(matrices: Array) -> Array:
    """Of any matrices. NaN and infinite entries count as zero."""
    return np.linalg.pinv(np.where(np.isfinite(matrices), matrices, 0.0))


def symmetric_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.mT
