"""Covariances, stored as a diagonal or as a square root. Singular ones get no jitter."""

from abc import ABC, abstractmethod
from decimal import Decimal
from functools import cached_property
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from filterbench.models.numerics.arrays import Array, apply_matrix, read_only
from filterbench.models.numerics.streams import Random, Streams
from filterbench.models.unsuitable import Unsuitable

_ROUNDING = 1e-14  # of a correlation matrix's eigenvalues, per variable
_MIXED_UNITS = 1e4  # a ratio of standard deviations
_MAX_REPAIR = 5e-3  # a correlation matrix's eigenvalue below minus this is never rounding
_SINGULAR_R = (
    "this method needs the inverse of R, which is singular; "
    "make every observation variance positive, or use kf, ekf or enkf"
)


class Covariance(ABC):
    """A symmetric positive semi-definite matrix of `size` variables."""

    size: int
    width: int
    """How many standard normal numbers one draw takes."""
    variances: Array
    """The diagonal (n,)."""
    note = ""
    """What had to be repaired in the numbers that were given."""

    @property
    @abstractmethod
    def root(self) -> Array:
        """Rows (r, n), with `root.T @ root` the matrix."""

    @abstractmethod
    def whiten(self, vectors: Array, scale: float = 1.0) -> Array:
        """Vectors (..., n) made uncorrelated and of unit variance, and times `scale`."""

    @abstractmethod
    def unwhiten(self, vectors: Array) -> Array:
        """Undo `whiten`."""

    @abstractmethod
    def subset(self, kept: Array) -> "Covariance":
        """The covariance of the variables that the mask keeps."""

    @abstractmethod
    def scaled(self, factor: float) -> "Covariance":
        """This matrix times `factor`."""

    @abstractmethod
    def colour(self, white: Array) -> Array:
        """Turn uncorrelated unit variables (..., width) into ones (..., n) of this covariance."""

    @abstractmethod
    def project(self, rows: Array) -> Array:
        """`rows @ matrix @ rows.T` for rows (..., m, n), without forming the matrix."""

    def times(self, columns: Array) -> Array:
        """`matrix @ columns` for columns (..., n, m)."""
        return self.matrix @ columns

    def sample(self, rng: Random, shape: tuple[int, ...]) -> Array:
        """Centred normal draws (*shape, n)."""
        return self.colour(rng.standard_normal((*shape, self.width)))

    def add_to(self, states: Array, rng: Random) -> None:
        """Add a draw to each of the states (..., n), in place."""
        states += self.sample(rng, states.shape[:-1])

    @cached_property
    def matrix(self) -> Array:
        return read_only(self.root.T @ self.root)

    @cached_property
    def rank(self) -> int:
        """The rank, which does not depend on the units of the variables."""
        return len(self._correlation_axes[0])

    @cached_property
    def is_zero(self) -> bool:
        return not self.variances.any()

    def leading(self, count: int) -> Array:
        """The root (count, n) of the nearest covariance of that rank: EOFs times their spread."""
        rows = np.zeros((count, self.size))
        rows[: self.rank] = self._principal_rows[:count]
        return rows

    def require_inverse(self) -> None:
        """Raise `Unsuitable` if the matrix is singular."""
        if self.rank < self.size:
            raise Unsuitable(_SINGULAR_R)

    @cached_property
    def _principal_rows(self) -> Array:
        spreads, directions = self._correlation_axes
        rows = spreads[:, None] * directions * self._units
        if self._units.max() > _MIXED_UNITS * self._units.min():
            # A rotation keeps every variable's digits, which the SVD's own rows would not.
            return np.linalg.svd(rows, full_matrices=False)[0].T @ rows
        _, spreads, directions = np.linalg.svd(self.root, full_matrices=False)
        return (spreads[:, None] * directions)[: len(rows)]

    @cached_property
    def _units(self) -> Array:
        return np.sqrt(np.where(self.variances > 0, self.variances, self.variances.max() or 1.0))

    @cached_property
    def _correlation_axes(self) -> tuple[Array, Array]:
        """The SVD of the correlations' root, in which small units are not mistaken for rounding."""
        _, spreads, directions = np.linalg.svd(self.root / self._units, full_matrices=False)
        kept = spreads > _ROUNDING * spreads.max(initial=0)
        return spreads[kept], directions[kept]


class Diagonal(Covariance):
    """Independent variables."""

    def __init__(self, variances: ArrayLike) -> None:
        self.variances = read_only(variances)
        self.size = self.width = len(self.variances)
        spreads = np.sqrt(self.variances)
        # NumPy multiplies by a scalar far faster than it broadcasts along a short last axis.
        self._spreads = spreads[0] if self.size and (spreads == spreads[0]).all() else spreads
        self.rank = int(np.count_nonzero(spreads))

    @cached_property
    def matrix(self) -> Array:
        return read_only(np.diag(self.variances))

    @cached_property
    def root(self) -> Array:
        return self.leading(self.rank)

    def leading(self, count: int) -> Array:
        largest = np.argsort(-self.variances, kind="stable")[:count]
        rows = np.zeros((count, self.size))
        rows[np.arange(len(largest)), largest] = np.sqrt(self.variances[largest])
        return rows

    def whiten(self, vectors: Array, scale: float = 1.0) -> Array:
        self.require_inverse()
        return vectors * (scale / self._spreads)

    def unwhiten(self, vectors: Array) -> Array:
        return self.colour(vectors)

    def subset(self, kept: Array) -> Covariance:
        return Diagonal(self.variances[kept])

    def scaled(self, factor: float) -> Covariance:
        return Diagonal(factor * self.variances)

    def colour(self, white: Array) -> Array:
        return white * self._spreads

    def add_to(self, states: Array, rng: Random) -> None:
        if isinstance(rng, Streams) and self._spreads.ndim == 0 and states.flags.c_contiguous:
            rng.add_normal(states, float(self._spreads))
        else:
            super().add_to(states, rng)

    def project(self, rows: Array) -> Array:
        return (rows * self.variances) @ rows.mT

    def times(self, columns: Array) -> Array:
        return columns * (self.variances[:, None] if self._spreads.ndim else self.variances[0])


class Factored(Covariance):
    """Correlated variables, held as a root of any number of rows."""

    def __init__(self, root: Array) -> None:
        self._root = read_only(root)
        self.width, self.size = root.shape
        self.variances = read_only((root**2).sum(axis=0))

    @property
    def root(self) -> Array:
        return self._root

    @cached_property
    def _inverse_root(self) -> Array:
        self.require_inverse()
        spreads, directions = self._correlation_axes
        return (directions.T / spreads) @ directions / self._units[:, None]

    def whiten(self, vectors: Array, scale: float = 1.0) -> Array:
        return _right_multiply(vectors, scale * self._inverse_root)

    def unwhiten(self, vectors: Array) -> Array:
        return _right_multiply(vectors, self._inverse_root.T @ self.matrix)

    def subset(self, kept: Array) -> Covariance:
        return Factored(self.root[:, kept])

    def scaled(self, factor: float) -> Covariance:
        return Factored(np.sqrt(factor) * self.root)

    def colour(self, white: Array) -> Array:
        return _right_multiply(white, self.root)

    def project(self, rows: Array) -> Array:
        half = rows @ self.root.T
        return half @ half.mT


class Undefined(Covariance):
    """A covariance that the problem does not have. Using it raises `Unsuitable(reason)`."""

    is_zero = False

    def __init__(self, size: int, reason: str) -> None:
        self.size, self._reason = size, reason

    def _decline(self, *_: object, **__: object) -> NoReturn:
        raise Unsuitable(self._reason)

    root = variances = width = property(_decline)
    whiten = unwhiten = scaled = colour = project = _decline

    def subset(self, kept: Array) -> Covariance:
        return Undefined(len(np.empty(self.size)[kept]), self._reason)


def side_by_side(first: Covariance, variances: Array) -> Covariance:
    """The block-diagonal covariance of `first` and of further independent `variances` (k,)."""
    if isinstance(first, Diagonal):
        return Diagonal(np.append(first.variances, variances))
    (rows, size), added = first.root.shape, len(variances)
    root = np.zeros((rows + added, size + added))
    root[:rows, :size], root[rows:, size:] = first.root, np.diag(np.sqrt(variances))
    return Factored(root)


def _right_multiply(vectors: Array, matrix: Array) -> Array:
    return vectors @ matrix if vectors.ndim > 2 else apply_matrix(matrix.T, vectors)


def as_covariance(value: ArrayLike, size: int) -> Covariance:
    """Make a covariance of `size` variables from a number, a diagonal (n,) or a matrix (n, n).

    A matrix that is indefinite only through the rounding of its digits is repaired, and its
    `note` says so.

    Raises:
        ValueError: The shape is wrong, or it is not finite, symmetric and positive semi-definite.
    """
    try:
        array = np.asarray(value, dtype=float)
    except ValueError:
        raise ValueError(f"its rows differ in length; give {size} rows of {size}") from None
    if array.shape not in {(), (size,), (size, size)}:
        raise ValueError(
            f"has shape {array.shape}; give a number, a list of {size} or a {size} × {size} matrix"
        )
    if not np.isfinite(array).all():
        raise ValueError("must be finite")
    if array.ndim == 2 and np.count_nonzero(array) > np.count_nonzero(array.diagonal()):
        return _factorise(array)
    variances = array.diagonal() if array.ndim == 2 else np.broadcast_to(array, size)
    if variances.min() < 0:
        raise ValueError(f"has the negative eigenvalue {variances.min():.6g}; variances are ≥ 0")
    return Diagonal(variances)


def _factorise(matrix: Array) -> Factored:
    # Judged as correlations, so that a variable in small units is not mistaken for rounding.
    spreads = np.sqrt(np.abs(matrix.diagonal()))
    spreads[spreads == 0] = spreads.max() or 1.0
    correlation = matrix / np.outer(spreads, spreads)
    asymmetry = np.abs(correlation - correlation.T)
    if asymmetry.max() > 1e-10:
        i, j = np.unravel_index(asymmetry.argmax(), matrix.shape)
        raise ValueError(
            f"is not symmetric: [{i}][{j}] is {matrix[i, j]:.6g} but [{j}][{i}] is "
            f"{matrix[j, i]:.6g}; make them equal"
        )
    values, vectors = np.linalg.eigh(correlation)
    rounding = _printed_rounding(matrix) / np.outer(spreads, spreads) if values[0] < -1e-10 else 0
    explained = 0.99 * (np.abs(vectors) * np.dot(rounding, np.abs(vectors))).sum(axis=0)
    if (values < -1e-10 - np.minimum(explained, _MAX_REPAIR)).any():
        raise ValueError(
            f"is indefinite: it has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.6g}; a "
            "covariance has none below 0, so raise the variances, lower the covariances, or "
            "give more digits if they were rounded"
        )
    kept = values > _ROUNDING * len(matrix)
    found = Factored((vectors[:, kept] * np.sqrt(values[kept])).T * spreads)
    if values[0] < -1e-10:
        found.note = (
            "is indefinite by no more than the rounding of its digits, so the nearest covariance "
            f"is used, whose correlations differ by at most {-values[0]:.1g}"
        )
    return found


def _printed_rounding(matrix: Array) -> Array:
    """Half a unit in each entry's last digit, if all were printed with the same precision."""
    digits = [Decimal(repr(float(entry))).normalize().as_tuple() for entry in np.unique(matrix)]
    significant = max(len(each.digits) for each in digits)
    last_place = min(int(each.exponent) for each in digits)
    with np.errstate(divide="ignore"):
        places = np.floor(np.log10(np.abs(matrix))) - significant + 1
    return 10.0 ** np.maximum(places, last_place) / 2
