"""The Kalman gain under covariance localisation, K = (ρ ∘ PHᵀ)(ρ ∘ HPHᵀ + R)⁻¹.

The taper ρ vanishes beyond twice its half-width, so only the covariances of neighbours are formed.
The observations are ordered so that the matrix to invert is a narrow band.
"""

import numpy as np
import scipy

from filterbench.filters.numerics.localisation import neighbours
from filterbench.models.covariance import Diagonal
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import reducing_kernel
from filterbench.models.problem import Problem


class TaperedGain:
    """For the sensor that the problem has in this cycle."""

    def __init__(self, problem: Problem, halfwidth: float) -> None:
        places, periods = problem.observation_positions, problem.periods
        self._of_state = neighbours(problem.positions, places, periods, halfwidth)
        self._of_observations = starts, nearby, _ = neighbours(places, places, periods, halfwidth)
        noise, count = problem.observation_noise, len(places)
        if isinstance(noise, Diagonal):
            errors = scipy.sparse.diags(noise.variances).tocoo()
        else:
            errors = scipy.sparse.coo_matrix(noise.matrix)
        near = scipy.sparse.csr_matrix((np.ones(len(nearby)), nearby, starts), (count, count))
        pattern = (near + abs(errors)).tocsr()
        self._order = scipy.sparse.csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)
        place = np.argsort(self._order)
        rows, columns = pattern.nonzero()
        self._width = width = int(np.abs(place[rows] - place[columns]).max())
        # Element (i, j) of a banded matrix is stored at (width + i − j, j).
        owners = np.repeat(place, np.diff(starts))
        self._slots = width + owners - place[nearby], place[nearby]
        self._noise_band = np.zeros((2 * width + 1, count))
        noise_slots = width + place[errors.row] - place[errors.col], place[errors.col]
        self._noise_band[noise_slots] = errors.data

    def times(
        self, innovations: Array, anomalies: Array, observed: Array, weight: Array | float
    ) -> Array:
        """K·d (replicates, k, n), with the arguments of `ensembles.gain_times`."""
        columns, weighted = as_contiguous(observed.mT), as_contiguous((weight * observed).mT)
        among_observations = _covariances(weighted, columns, *self._of_observations)
        solved = np.full(innovations.mT.shape, np.nan)
        for row in np.flatnonzero(np.isfinite(among_observations).all(axis=1)):
            band = self._noise_band.copy()
            band[self._slots] += among_observations[row]
            try:
                solved[row, self._order] = scipy.linalg.solve_banded(
                    (self._width, self._width),
                    band,
                    innovations[row].T[self._order],
                    check_finite=False,
                )
            except np.linalg.LinAlgError:  # R has vanished beside a spread that is blowing up
                continue
        with_state = _covariances(as_contiguous(anomalies.mT), weighted, *self._of_state)
        return _sparse_product(with_state, solved, *self._of_state[:2]).mT


@reducing_kernel
def _covariances(first: Array, second: Array, starts: Array, nearby: Array, tapers: Array) -> Array:
    """The tapered products (replicates, pairs) of rows (replicates, ·, N) that are neighbours."""
    found = np.empty((len(first), len(nearby)))
    for r in range(len(first)):
        for i in range(first.shape[1]):
            for pair in range(starts[i], starts[i + 1]):
                j, total = np.uint64(nearby[pair]), 0.0
                for member in range(first.shape[2]):
                    total += first[r, i, member] * second[r, j, member]
                found[r, pair] = tapers[pair] * total
    return found


@reducing_kernel
def _sparse_product(values: Array, dense: Array, starts: Array, nearby: Array) -> Array:
    """Each replicate's sparse matrix of `values`, times its `dense` one (p, k)."""
    found = np.zeros((len(dense), len(starts) - 1, dense.shape[2]))
    for r in range(len(dense)):
        for i in range(len(starts) - 1):
            for pair in range(starts[i], starts[i + 1]):
                j, value = np.uint64(nearby[pair]), values[r, pair]
                for k in range(dense.shape[2]):
                    found[r, i, k] += value * dense[r, j, k]
    return found
