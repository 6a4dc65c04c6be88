"""The symmetric square-root analysis, global and local.

With Y the observed anomalies (N, p) and d the innovation, both whitened by R and divided by
√(N − 1), the analysis multiplies the anomalies by T = (I + YYᵀ)^(−1/2) and moves the mean by the
weights w = T²Yd. T comes from matrix products alone (Newton-Schulz), several times faster than
an eigendecomposition at these sizes. Ill-conditioned cases take the plain route, by the SVD.
"""

import numpy as np

from filterbench.filters.numerics.decompositions import svd
from filterbench.models.numerics.arrays import Array, kernel, packed, reducing_kernel
from filterbench.models.numerics.vectors import LANES, add_scaled, load, store, zeros

_CONDITION_LIMIT = 1e6  # past it, forming YYᵀ would cost more than six digits


def square_root_analysis(
    anomalies: Array, observed: Array, innovation: Array
) -> tuple[Array, Array]:
    """The shift of the mean (replicates, n) and the new anomalies (replicates, N, n)."""
    members, quantities = observed.shape[1:]
    if members > max(2 * quantities, 32):
        return analysis_by_svd(anomalies, observed, innovation)
    shift, analysed, hard = _global_analysis(
        packed(anomalies), packed(observed), packed(innovation)
    )
    if hard.any():
        shift[hard], analysed[hard] = analysis_by_svd(
            anomalies[hard], observed[hard], innovation[hard]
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
    shift, analysed, hard = _local_analyses(
        packed(anomalies), packed(observed), packed(innovation), *domains
    )
    for domain in np.flatnonzero(hard.any(axis=0)):
        rows = np.flatnonzero(hard[:, domain])[:, None]
        own = variables[variable_starts[domain] : variable_starts[domain + 1]]
        span = slice(starts[domain], starts[domain + 1])
        shift[rows, own], local = analysis_by_svd(
            anomalies[rows, :, own].mT,
            observed[rows, :, nearby[span]].mT * roots[span],
            innovation[rows, nearby[span]] * roots[span],
        )
        analysed[rows, :, own] = local.mT
    return shift, analysed


@kernel
def _padded(size: int) -> int:
    return -(-size // LANES) * LANES


@kernel
def _product(a: Array, b: Array, out: Array, rows: int, inner: int) -> None:
    """out[:rows] = a[:inner].T @ b[:inner], four rows by one vector at a time."""
    for i in range(0, rows, 4):
        for j in range(0, b.shape[1], LANES):
            s0, s1, s2, s3 = zeros(), zeros(), zeros(), zeros()
            u = np.uint64(i)
            for k in range(inner):
                piece = load(b, k, j)
                s0 = add_scaled(s0, a[k, u], piece)
                s1 = add_scaled(s1, a[k, u + np.uint64(1)], piece)
                s2 = add_scaled(s2, a[k, u + np.uint64(2)], piece)
                s3 = add_scaled(s3, a[k, u + np.uint64(3)], piece)
            store(out, i, j, s0)
            store(out, i + 1, j, s1)
            store(out, i + 2, j, s2)
            store(out, i + 3, j, s3)


@kernel
def _combine(x: float, a: Array, y: float, b: Array, out: Array, size: int) -> None:
    """out = x·a + y·b"""
    for i in range(size):
        for j in range(0, a.shape[1], LANES):
            store(out, i, j, add_scaled(add_scaled(zeros(), x, load(a, i, j)), y, load(b, i, j)))


@kernel
def _times_vector(matrix: Array, vector: Array, out: Array, inner: int) -> None:
    """out[0] = vector[0, :inner] @ matrix[:inner]"""
    for j in range(0, matrix.shape[1], LANES):
        total = zeros()
        for k in range(inner):
            total = add_scaled(total, vector[0, k], load(matrix, k, j))
        store(out, 0, j, total)


@reducing_kernel
def _sum_of_squares(matrix: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        for j in range(size):
            total += matrix[i, j] ** 2
    return total


@kernel
def _inverse_root(m: Array, z: Array, step: Array, spare: Array, eye: Array, size: int) -> bool:
    """Given m = YYᵀ, set z = (I + m)^(−1/2); False if that is ill-conditioned or not finite.

    The spectrum of m = z²(I + YYᵀ) lies in [low, high], at first from 1 to 1 + ‖YYᵀ‖. Each step
    maps that interval, by the best-scaled cubic, to a narrower one that ends at 1. So the count
    of steps is known to suffice, and no residual needs checking.
    """
    norm = _sum_of_squares(m, size)
    low, high = 1.0, 1.0 + np.sqrt(norm)
    if not high < _CONDITION_LIMIT:
        return False
    _combine(1.0, m, 1.0, eye, m, size)
    _combine(1.0, eye, 0.0, eye, z, size)
    first = True
    while high - low > 2e-5:
        scale = 3 / (low + np.sqrt(low * high) + high)
        _combine(1.5 * np.sqrt(scale), eye, -0.5 * scale * np.sqrt(scale), m, step, size)
        if first:
            _combine(1.0, step, 0.0, eye, z, size)
        else:
            _product(z, step, spare, size, size)
            _combine(1.0, spare, 0.0, eye, z, size)
        _product(m, step, spare, size, size)
        _product(step, spare, m, size, size)
        low, high, first = scale * low * (3 - scale * low) ** 2 / 4, 1.0, False
    # Now m = I − e with e tiny, and m^(−1/2) = I + e/2 + 3e²/8 to rounding.
    _combine(1.0, eye, -1.0, m, m, size)
    _product(m, m, spare, size, size)
    _combine(0.5, m, 0.375, spare, step, size)
    _product(z, step, spare, size, size)
    _combine(1.0, z, 1.0, spare, z, size)
    return True


@kernel
def _workspace(members: int) -> tuple[Array, Array, Array, Array, Array]:
    space = np.zeros((5, _padded(members), _padded(members)))
    for i in range(members):
        space[4, i, i] = 1.0
    return space[0], space[1], space[2], space[3], space[4]


@kernel
def _transpose(matrix: Array, out: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[j, i] = matrix[i, j]


@kernel
def _global_analysis(
    anomalies: Array, observed: Array, innovation: Array
) -> tuple[Array, Array, Array]:
    replicates, members, size = anomalies.shape
    quantities, width = observed.shape[2], _padded(members)
    shift, analysed = np.empty((replicates, size)), np.empty_like(anomalies)
    hard = np.zeros(replicates, np.bool_)
    gram, transform, step, spare, eye = _workspace(members)
    rows, weights, half = np.zeros((quantities, width)), np.zeros((1, width)), np.zeros((1, width))
    before, after = np.zeros((width, _padded(size))), np.zeros((width, _padded(size)))
    for r in range(replicates):
        _transpose(observed[r], rows)
        _product(rows, rows, gram, members, quantities)
        hard[r] = not _inverse_root(gram, transform, step, spare, eye, members)
        _times_vector(rows, innovation[r : r + 1], weights, quantities)
        _times_vector(transform, weights, half, members)
        for i in range(members):
            for j in range(size):
                before[i, j] = anomalies[r, i, j]
        _product(transform, before, after, members, members)
        _times_vector(after, half, before, members)
        for j in range(size):
            shift[r, j] = before[0, j]
        for i in range(members):
            for j in range(size):
                analysed[r, i, j] = after[i, j]
    return shift, analysed, hard


@kernel
def _local_analyses(
    anomalies: Array,
    observed: Array,
    innovation: Array,
    variable_starts: Array,
    variables: Array,
    starts: Array,
    nearby: Array,
    roots: Array,
) -> tuple[Array, Array, Array]:
    replicates, members, size = anomalies.shape
    width, most = _padded(members), 1
    for domain in range(len(starts) - 1):
        most = max(most, starts[domain + 1] - starts[domain])
    shift, analysed = np.empty((replicates, size)), np.empty_like(anomalies)
    hard = np.zeros((replicates, len(starts) - 1), np.bool_)
    gram, transform, step, spare, eye = _workspace(members)
    every_row, rows = np.zeros((observed.shape[2], width)), np.zeros((most, width))
    local, weights, half = np.zeros((1, most)), np.zeros((1, width)), np.zeros((1, width))
    before, after = np.zeros((1, width)), np.zeros((1, width))
    for r in range(replicates):
        _transpose(observed[r], every_row)
        for domain in range(len(starts) - 1):
            count = starts[domain + 1] - starts[domain]
            for k in range(count):
                source, root = nearby[starts[domain] + k], roots[starts[domain] + k]
                local[0, k] = root * innovation[r, source]
                for j in range(0, width, LANES):
                    store(rows, k, j, add_scaled(zeros(), root, load(every_row, source, j)))
            _product(rows, rows, gram, members, count)
            hard[r, domain] = not _inverse_root(gram, transform, step, spare, eye, members)
            _times_vector(rows, local, weights, count)
            _times_vector(transform, weights, half, members)
            for place in range(variable_starts[domain], variable_starts[domain + 1]):
                variable, moved = variables[place], 0.0
                for i in range(members):
                    before[0, i] = anomalies[r, i, variable]
                _times_vector(transform, before, after, members)
                for i in range(members):
                    analysed[r, i, variable] = after[0, i]
                    moved += half[0, i] * after[0, i]
                shift[r, variable] = moved
    return shift, analysed, hard
