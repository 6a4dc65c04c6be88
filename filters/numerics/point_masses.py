"""The law of one or two variables as masses on a lattice that follows it.

A forecast is the exact convolution of the moved masses with the normal noise, read on a new
lattice. Sums over it converge faster than any power of its spacing, once that resolves the
Gaussian kernels.
"""

from collections.abc import Callable

import numpy as np

from filterbench.models.angles import Angles
from filterbench.models.covariance import Covariance
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import helper, kernel
from filterbench.models.unsuitable import Unsuitable

_REACH = 8.5  # standard deviations, beyond which a Gaussian is below the rounding of its peak
_NEGLIGIBLE = 1e-15  # of the largest mass
_TRUSTED = 1e-10  # of the forecast's peak; below it, what was neglected may matter
_MOST_ZOOMS = 12


class PointMasses:
    """`points` (M, n) with `weights` (M,). A lattice has `count` points along each axis."""

    def __init__(self, mean: Array, covariance: Covariance, count: int) -> None:
        self._count, self._density = count, np.ones(1)
        self._mixture: tuple[Array, Array, Covariance] | None = None
        """The forecast as a mixture: whitened centres, their masses, and the noise."""
        root = covariance.leading(covariance.rank)
        if not len(root):
            self.points, self.weights = mean[None], np.ones(1)
            return
        white = _lattice(np.full(len(root), -_REACH), np.full(len(root), _REACH), count)
        self.points, masses = mean + white @ root, np.exp(-(white**2).sum(axis=1) / 2)
        self.weights = masses / masses.sum()

    def moments(self, angles: Angles, weights: Array | None = None) -> tuple[Array, Array]:
        """The mean and the standard deviations, under its own weights or others."""
        weights = self.weights if weights is None else weights
        points = angles.gathered(self.points, weights)
        mean = weights @ points
        return mean, np.sqrt(weights @ (points - mean) ** 2)

    def smooth_back(self, weights: Array) -> Array:
        """The smoothed weights of the points before the last `move`, from those after it."""
        if self._mixture is None:
            return weights
        centres, masses, _ = self._mixture
        ratios = np.divide(weights, self._density, out=np.zeros_like(weights), where=weights > 0)
        found, lattice = np.zeros(len(self._kept)), ratios.reshape(-1, self._count)
        found[self._kept] = masses * _gaussian_sums(centres, lattice, self._low, self._spacing)
        return found / found.sum()

    def move(self, step: Callable[[Array], Array], noise: Covariance, angles: Angles) -> None:
        """Forecast by `step`, and then add the `noise`, which has full rank or is zero."""
        kept = self.weights > _NEGLIGIBLE * self.weights.max()
        if noise.is_zero:  # the points then stay the same, so none may be dropped
            kept[:] = True
        self._kept = kept
        moved, masses = step(self.points[kept]), self.weights[kept]
        valid = np.asarray(np.isfinite(moved).all(axis=1))
        masses = _drop_invalid(masses, ~valid, "the model")
        moved = angles.gathered(np.where(valid[:, None], moved, moved[masses.argmax()]), masses)
        if noise.is_zero:
            self.points, self.weights, self._mixture = moved, masses, None
            return
        centres = as_contiguous(noise.whiten(moved))
        self._mixture = centres, masses, noise
        self._place_lattice(centres.min(axis=0) - _REACH, centres.max(axis=0) + _REACH)
        self._peak = self._density.max()

    def _place_lattice(self, low: Array, high: Array) -> None:
        assert self._mixture is not None
        centres, masses, noise = self._mixture
        self._low, self._spacing = low, (high - low) / (self._count - 1)
        self._density = _mixture_density(centres, masses, low, self._spacing, self._count).ravel()
        self._white = _lattice(low, high, self._count)
        self.points = noise.unwhiten(self._white)
        self.weights = self._density / self._density.sum()

    def weigh(self, log_likelihood: Callable[[Array], Array]) -> None:
        """Bayes' rule. While the result fills a small part of the lattice, that closes in on it."""
        for zooms_left in reversed(range(_MOST_ZOOMS)):
            logs = log_likelihood(self.points)
            logs = np.log(_drop_invalid(self.weights, np.isnan(logs), "the operator")) + np.where(
                np.isnan(logs), -np.inf, logs
            )
            if not np.isfinite(logs.max()):
                raise Unsuitable("an observation is impossible at every point of the grid")
            masses = np.exp(logs - logs.max())
            if self._mixture is None or not zooms_left:
                break
            support = self._white[masses > _NEGLIGIBLE]
            low, high = support.min(axis=0) - self._spacing, support.max(axis=0) + self._spacing
            if (high - low > 0.6 * self._count * self._spacing).all():
                break
            self._place_lattice(low, high)
        self.weights = masses / masses.sum()
        if self._mixture and self.weights[self._density < _TRUSTED * self._peak].sum() > 1e-4:
            raise Unsuitable("an observation lies further out in the tail than the grid reaches")


def _drop_invalid(masses: Array, invalid: Array, source: str) -> Array:
    if masses[invalid].sum() > 1e-6:
        raise Unsuitable(f"{source} gives NaN at likely states, so there is no exact answer")
    return np.where(invalid, 0.0, masses)


def _lattice(low: Array, high: Array, count: int) -> Array:
    steps = np.indices((count,) * len(low)).reshape(len(low), -1).T
    return low + steps * ((high - low) / (count - 1))


@helper
def _gaussian(offset: float, spacing: float, out: Array) -> tuple[int, int]:
    """exp(−(i·spacing − offset)²/2) for those i, from first to past the last, within reach.

    The ratio of neighbours changes by a constant factor, so three exponentials serve for all.
    """
    first = int(min(max(np.ceil((offset - _REACH) / spacing), 0), len(out)))
    past = int(min(max(np.floor((offset + _REACH) / spacing) + 1, 0), len(out)))
    gap = first * spacing - offset
    value, ratio = np.exp(-gap * gap / 2), np.exp(-spacing * (gap + spacing / 2))
    factor = np.exp(-spacing * spacing)
    for i in range(first, past):
        out[np.uint64(i)] = value
        value *= ratio
        ratio *= factor
    return first, past


@kernel
def _mixture_density(
    centres: Array, masses: Array, low: Array, spacing: Array, count: int
) -> Array:
    """The mixture of unit normal laws on a lattice, up to a factor. Each is a product by axis."""
    flat = centres.shape[1] == 1
    total = np.zeros((1 if flat else count, count))
    across, along = np.ones(count), np.empty(count)
    for m in range(len(centres)):
        top, bottom = (0, 1) if flat else _gaussian(centres[m, 0] - low[0], spacing[0], across)
        first, past = _gaussian(centres[m, -1] - low[-1], spacing[-1], along)
        source = along[first:past]
        for i in range(top, bottom):
            mass, target = masses[m] * across[i], total[i, first:past]
            for j in range(len(source)):
                target[j] += mass * source[j]
    return total


@kernel
def _gaussian_sums(centres: Array, values: Array, low: Array, spacing: Array) -> Array:
    """The transpose of `_mixture_density`: the lattice's values, weighted by each Gaussian."""
    flat, count = centres.shape[1] == 1, values.shape[1]
    across, along, sums = np.ones(count), np.empty(count), np.zeros(len(centres))
    for m in range(len(centres)):
        top, bottom = (0, 1) if flat else _gaussian(centres[m, 0] - low[0], spacing[0], across)
        first, past = _gaussian(centres[m, -1] - low[-1], spacing[-1], along)
        for i in range(top, bottom):
            for j in range(first, past):
                sums[m] += across[i] * along[j] * values[i, j]
    return sums
