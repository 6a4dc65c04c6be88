"""Uniformly random orthogonal matrices, and second-order exact samples (Pham 1998, appendix)."""

import numpy as np

from filterbench.models.numerics.arrays import Array, as_contiguous, padded
from filterbench.models.numerics.compiling import compact_kernel, helper, reducing_kernel
from filterbench.models.numerics.streams import Streams
from filterbench.models.numerics.vectors import LANES, add_scaled, copy_rows, load, store, zeros
from filterbench.models.numerics.workspace import aligned_zeros, per_thread_cache


def random_frame(rng: Streams, count: int, size: int, avoiding: Array | None = None) -> Array:
    """`count` uniformly random orthonormal rows (replicates, count, size), orthogonal to
    `avoiding`'s.
    """
    rows = rng.standard_normal((len(rng), count, size))
    if avoiding is not None:
        rows = as_contiguous(np.concatenate([avoiding, rows], axis=1))
    _orthonormalise(rows)
    return rows[:, rows.shape[1] - count :]


def orthonormalise(rows: Array) -> Array:
    """Rows (replicates, m, n) after Gram-Schmidt, in a new array."""
    rows = np.array(rows, dtype=np.float64, order="C")
    _orthonormalise(rows)
    return rows


def exact_sample(
    rng: Streams, root: Array, members: int, constraints: Array | None = None
) -> Array:
    """Draws (replicates, N, n) whose mean is 0 and whose covariance, over N, is `root.T @ root`
    (A.1).

    They are also uncorrelated with each column of `constraints` (replicates, N, c) (A.2). That
    takes N > c + the number of rows of the root.
    """
    avoiding = np.ones((len(rng), 1, members))
    if constraints is not None:
        avoiding = np.concatenate([avoiding, constraints.mT], axis=1)
    frame = random_frame(rng, root.shape[-2], members, avoiding)
    return (np.sqrt(members) * frame.mT) @ root


def rotate_anomalies(rng: Streams, anomalies: Array) -> Array:
    """Anomalies times a fresh, uniformly random orthogonal matrix that keeps their mean at 0."""
    members = anomalies.shape[1]
    normals = rng.standard_normal((len(rng), members * (members - 1) // 2))
    out = np.empty(anomalies.shape)
    _rotate(as_contiguous(anomalies), normals, out, *_workspace(*anomalies.shape[1:]))
    return out


@per_thread_cache
def _workspace(members: int, size: int) -> tuple[Array, Array, Array]:
    """For the rows and a normal; and the normal that reflects the mean into the last row."""
    centring = np.ones(members)
    centring[-1] += np.sqrt(members)
    return aligned_zeros(members, padded(size)), np.empty(members), centring


@reducing_kernel
def _orthonormalise(rows: Array) -> None:
    """Gram-Schmidt, twice over for accuracy. A row that the earlier ones span becomes zero."""
    replicates, count, size = rows.shape
    for r in range(replicates):
        for i in range(count):
            before = after = 0.0
            for j in range(size):
                before += rows[r, i, j] ** 2
            for _ in range(2):
                for k in range(i):
                    overlap = 0.0
                    for j in range(size):
                        overlap += rows[r, i, j] * rows[r, k, j]
                    for j in range(size):
                        rows[r, i, j] -= overlap * rows[r, k, j]
            for j in range(size):
                after += rows[r, i, j] ** 2
            scale = 0.0 if after <= 1e-26 * before else 1 / np.sqrt(after)
            for j in range(size):
                rows[r, i, j] *= scale


@helper
def _reflect(rows: Array, normal: Array, count: int, squared_length: float) -> None:
    """Reflect the first `count` rows in the plane whose normal is `normal[:count]`."""
    for j in range(0, rows.shape[1], LANES):
        along = zeros()
        for i in range(count):
            along = add_scaled(along, normal[i], load(rows, i, j))
        along = add_scaled(zeros(), -2 / squared_length, along)
        for i in range(count):
            store(rows, i, j, add_scaled(load(rows, i, j), normal[i], along))


@compact_kernel
def _rotate(
    anomalies: Array, normals: Array, out: Array, rows: Array, normal: Array, centring: Array
) -> None:
    replicates, members, size = anomalies.shape
    centring_length = 2 * (members + np.sqrt(members))
    for r in range(replicates):
        copy_rows(anomalies[r], rows, members, size)
        _reflect(rows, centring, members, centring_length)
        for k in range(1, members):  # (A.5), with Householder matrices that spare the last row
            length = 0.0
            for i in range(k):
                normal[i] = normals[r, np.uint64(k * (k - 1) // 2 + i)]
                length += normal[i] * normal[i]
            length, last = np.sqrt(length), normal[k - 1]
            sign = np.copysign(1.0, last)
            normal[k - 1] += sign * length
            for j in range(0, rows.shape[1], LANES):
                store(rows, k - 1, j, add_scaled(zeros(), -sign, load(rows, k - 1, j)))
            _reflect(rows, normal, k, 2 * length * (length + abs(last)))
        _reflect(rows, centring, members, centring_length)
        copy_rows(rows, out[r], members, size)
