"""The two halves of a cycle for one square root of a few variables, each in a single call.

They equal `triangular` and `square_root_update`, whose calls to NumPy cost more than the sums.
"""

import numpy as np

from filterbench.filters.numerics.square_root import eliminate
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.compiling import kernel


@kernel
def forecast_root(root: Array, transposed: Array, noise_root: Array) -> Array:
    """The triangular root of FPFᵀ + Q, by modified Gram-Schmidt. `transposed` is Fᵀ."""
    count, size = root.shape
    rows = count + len(noise_root)
    columns, found = np.zeros((size, rows)), np.zeros((size, size))
    for j in range(size):
        for i in range(count):
            for k in range(size):
                columns[j, i] += root[i, k] * transposed[k, j]
        for i in range(count, rows):
            columns[j, i] = noise_root[i - count, j]
    for k in range(size):
        square = 0.0
        for i in range(rows):
            square += columns[k, i] ** 2
        found[k, k] = length = np.sqrt(square)
        for j in range(k + 1, size if square > 0 else 0):
            overlap = 0.0
            for i in range(rows):
                overlap += columns[k, i] * columns[j, i]
            found[k, j] = overlap / length
            for i in range(rows):
                columns[j, i] -= overlap / square * columns[k, i]
    return found


@kernel
def analysis_root(root: Array, transposed: Array, noise_root: Array) -> tuple[Array, Array]:
    """The gain (n, p) and a root of the analysis covariance. `transposed` is Hᵀ."""
    (count, size), quantities = root.shape, transposed.shape[1]
    rows = count + len(noise_root)
    columns = np.zeros((1, quantities + size, rows + quantities))
    for j in range(quantities):
        for i in range(count):
            for k in range(size):
                columns[0, j, i] += root[i, k] * transposed[k, j]
        for i in range(count, rows):
            columns[0, j, i] = noise_root[i - count, j]
        columns[0, j, rows + j] = 1.0
    for j in range(size):
        for i in range(count):
            columns[0, quantities + j, i] = root[i, j]
    eliminate(columns, rows, np.empty((1, quantities)))
    gain, found = np.empty((size, quantities)), np.empty((rows, size))
    for j in range(size):
        for k in range(quantities):
            gain[j, k] = -columns[0, quantities + j, rows + k]
        for i in range(rows):
            found[i, j] = columns[0, quantities + j, i]
    return gain, found
