"""The symmetric square-root analysis, global and local.

With Y the observed anomalies (N, p) and d the innovation, both whitened by R and divided by
√(N − 1), the analysis multiplies the anomalies by T = (I + YYᵀ)^(−1/2) and moves the mean by the
weights w = T²Yd. Ill-conditioned cases take the plain route, by the SVD.
"""

import numpy as np

from filterbench.filters.numerics.decompositions import svd
from filterbench.filters.numerics.inverse_root import inverse_root, multiply, workspace
from filterbench.models.numerics.arrays import Array, as_contiguous, padded
from filterbench.models.numerics.compiling import compact_kernel, helper
from filterbench.models.numerics.vectors import LANES, add_scaled, copy_rows, load, store, zeros
from filterbench.models.numerics.workspace import aligned_zeros, per_thread_cache


def square_root_analysis(
    anomalies: Array, observed: Array, innovation: Array
) -> tuple[Array, Array]:
    """The shift of the mean (replicates, n) and the new anomalies (replicates, N, n)."""
    members, quantities = observed.shape[1:]
    if members > max(2 * quantities, 32):
        return analysis_by_svd(anomalies, observed, innovation)
    replicates, size = len(anomalies), anomalies.shape[2]
    found = np.empty((replicates, size)), np.empty(anomalies.shape), np.empty(replicates, bool)
    given = as_contiguous(anomalies), as_contiguous(observed), as_contiguous(innovation)
    _global_analysis(*given, *found, *_global_workspace(members, quantities, size))
    shift, analysed, ill_conditioned = found
    if ill_conditioned.any():
        shift[ill_conditioned], analysed[ill_conditioned] = analysis_by_svd(
            anomalies[ill_conditioned], observed[ill_conditioned], innovation[ill_conditioned]
        )
    return shift, analysed


def analysis_by_svd(anomalies: Array, observed: Array, innovation: Array) -> tuple[Array, Array]:
    """The plain form of `square_root_analysis`. It forms no N × N matrix."""
    left, singular, right = svd(observed)
    along = left.mT @ anomalies
    weights = singular / (1 + singular**2) * (right @ innovation[..., None])[..., 0]
    shrinkage = 1 / np.sqrt(1 + singular**2) - 1
    return (weights[:, None] @ along)[:, 0], anomalies + left @ (shrinkage[..., None] * along)


def local_analyses(
    anomalies: Array, observed: Array, innovation: Array, domains: tuple[Array, ...]
) -> tuple[Array, Array]:
    """One `square_root_analysis` for each domain, from its own tapered observations.

    `domains` holds two ragged lists, each as start offsets and items: the variables of each
    domain, and its observations together with the square roots of their tapers.
    """
    variable_starts, variables, starts, nearby, roots = domains
    (replicates, members, size), quantities = anomalies.shape, observed.shape[2]
    shift, analysed = np.empty((replicates, size)), np.empty(anomalies.shape)
    ill_conditioned = np.empty((replicates, len(starts) - 1), bool)
    given = as_contiguous(anomalies), as_contiguous(observed), as_contiguous(innovation)
    lists = variable_starts, variables, starts, nearby, roots
    _local_analyses(
        *given, *lists, shift, analysed, ill_conditioned, *_local_workspace(members, quantities)
    )
    for domain in np.flatnonzero(ill_conditioned.any(axis=0)):
        rows = np.flatnonzero(ill_conditioned[:, domain])[:, None]
        own = variables[variable_starts[domain] : variable_starts[domain + 1]]
        span = slice(starts[domain], starts[domain + 1])
        shift[rows, own], local = analysis_by_svd(
            anomalies[rows, :, own].mT,
            observed[rows, :, nearby[span]].mT * roots[span],
            innovation[rows, nearby[span]] * roots[span],
        )
        analysed[rows, :, own] = local.mT
    return shift, analysed


@per_thread_cache
def _global_workspace(members: int, quantities: int, size: int) -> tuple[Array, Array, Array]:
    """For the root; for the anomalies before and after; and for two vectors, Yᵀ and T."""
    width = padded(members)
    states = aligned_zeros(2, width, padded(size))
    return workspace(members), states, aligned_zeros(2 + quantities + width, width)


@per_thread_cache
def _local_workspace(members: int, quantities: int) -> tuple[Array, Array, Array]:
    """For the root; for a domain's d; and for two vectors, the whole Yᵀ, a domain's, and T."""
    width = padded(members)
    rows = aligned_zeros(2 + 2 * quantities + width, width)
    return workspace(members), np.zeros((1, quantities)), rows


@helper
def _times_vector(matrix: Array, vector: Array, out: Array, inner: int) -> None:
    """out[0] = vector[0, :inner] @ matrix[:inner]"""
    for j in range(0, matrix.shape[1], LANES):
        total = zeros()
        for k in range(inner):
            total = add_scaled(total, vector[0, k], load(matrix, k, j))
        store(out, 0, j, total)


@helper
def _transpose(matrix: Array, out: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[j, i] = matrix[i, j]


@compact_kernel
def _global_analysis(
    anomalies: Array,
    observed: Array,
    innovation: Array,
    shift: Array,
    analysed: Array,
    ill_conditioned: Array,
    space: Array,
    states: Array,
    scratch: Array,
) -> None:
    (replicates, members, size), quantities = anomalies.shape, observed.shape[2]
    before, after = states[0], states[1]
    weights, half, rows, transform = (
        scratch[:1],
        scratch[1:2],
        scratch[2:],
        scratch[2 + quantities :],
    )
    for r in range(replicates):
        _transpose(observed[r], rows)
        ill_conditioned[r] = not inverse_root(rows, quantities, members, space, transform)
        _times_vector(rows, innovation[r : r + 1], weights, quantities)
        _times_vector(transform, weights, half, members)
        copy_rows(anomalies[r], before, members, size)
        multiply(transform, before, after, members, members)
        copy_rows(after, analysed[r], members, size)
        _times_vector(after, half, before, members)
        copy_rows(before, shift[r : r + 1], 1, size)


@compact_kernel
def _local_analyses(
    anomalies: Array,
    observed: Array,
    innovation: Array,
    variable_starts: Array,
    variables: Array,
    starts: Array,
    nearby: Array,
    roots: Array,
    shift: Array,
    analysed: Array,
    ill_conditioned: Array,
    space: Array,
    local: Array,
    scratch: Array,
) -> None:
    replicates, members, quantities = observed.shape
    before, after, every_row = scratch[:1], scratch[1:2], scratch[2:]
    rows, transform = scratch[2 + quantities :], scratch[2 + 2 * quantities :]
    weights, half = space[1, :1], space[2, :1]  # free between two inverse roots
    for r in range(replicates):
        _transpose(observed[r], every_row)
        for domain in range(len(starts) - 1):
            count = starts[domain + 1] - starts[domain]
            for k in range(count):
                at = np.uint64(starts[domain] + k)
                source, root = np.uint64(nearby[at]), roots[at]
                local[0, k] = root * innovation[r, source]
                for j in range(0, scratch.shape[1], LANES):
                    store(rows, k, j, add_scaled(zeros(), root, load(every_row, source, j)))
            ill_conditioned[r, domain] = not inverse_root(rows, count, members, space, transform)
            _times_vector(rows, local, weights, count)
            _times_vector(transform, weights, half, members)
            for place in range(variable_starts[domain], variable_starts[domain + 1]):
                variable, moved = np.uint64(variables[place]), 0.0
                for i in range(members):
                    before[0, i] = anomalies[r, i, variable]
                _times_vector(transform, before, after, members)
                for i in range(members):
                    analysed[r, i, variable] = after[0, i]
                    moved += half[0, i] * after[0, i]
                shift[r, variable] = moved
