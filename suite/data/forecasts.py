"""How well a block of filters forecast each observation.

Every cycle that is scored adds one term to the log-likelihood. Small forecasts are queued and
scored many at a time, so that the interpreter's cost is shared.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from filterbench.filters.numerics.square_root import square_root_update
from filterbench.metrics.belief import Belief
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.laws import Poisson
from filterbench.models.observations.sensors import Sensor

_MOST_QUEUED_NUMBERS, _MOST_QUEUED_CYCLES = 200_000, 1000


class _BatchKey(NamedTuple):
    """What forecasts must share to be scored together."""

    root_shape: tuple[int, ...]
    noise_shape: tuple[int, ...]
    adds_to_likelihood: bool
    of_counts: bool


class ForecastScores:
    """Sums over the cycles, each (replicates,), for observed `values` (cycles, p)."""

    def __init__(self, values: Array, replicates: int) -> None:
        self._values = values
        self.log_likelihood, self.squares = np.zeros((2, replicates))
        self.distances = np.zeros((len(values), replicates))
        """Not summed: each cycle's normalised innovation squared (NIS), dᵀS⁻¹d."""
        self.innovations, self.normalised = np.full((2, *values.shape), np.nan)
        """The first replicate's innovations, and each over its own standard deviation."""
        self._queue: dict[_BatchKey, list[tuple[int, Array, Array, Array]]] = defaultdict(list)
        self._queued_numbers = 0

    def add(
        self,
        row: int,
        observation: Array,
        sensor: Sensor,
        mean: Array,
        belief: Belief | None,
        by_members: bool,
    ) -> None:
        """Score one forecast: its likelihood `by_members`, or else by its mean and covariance."""
        if by_members:
            assert belief is not None
            self.log_likelihood += _log_mean_density(observation, belief, sensor)
        if not sensor.has_covariance:
            self.squares[:] = self.distances[row] = np.nan
            if not by_members:
                self.log_likelihood[:] = np.nan
            return
        if belief:
            expected, root = belief.observed(sensor)
        else:
            expected = sensor.operator(mean)
            root = np.full((len(mean), 1, expected.shape[1]), np.nan)
        innovation, noise = sensor.angles.wrapped(observation - expected), sensor.noise.root
        key = _BatchKey(root.shape, noise.shape, not by_members, isinstance(sensor.law, Poisson))
        self._queue[key].append((row, innovation, root, noise))
        self._queued_numbers += max(
            root.size + noise.size, _MOST_QUEUED_NUMBERS // _MOST_QUEUED_CYCLES
        )
        if self._queued_numbers >= _MOST_QUEUED_NUMBERS:
            self.flush()

    def flush(self) -> None:
        """Score the queued innovations against their covariance S = HPᶠHᵀ + R."""
        for key, batch in self._queue.items():
            rows, innovations, roots, noises = map(np.array, zip(*batch, strict=True))
            found = square_root_update(roots[..., :0], roots, noises[:, None])
            residuals = (innovations[..., None, :] @ found.residuals)[..., 0, :]
            certain = found.variances == 0
            variances = np.where(certain, np.nan, found.variances)
            # What the forecast knows exactly adds nothing if it is met, and is impossible if not.
            sizes = np.nanmax(np.abs(self._values[rows]), axis=1)[:, None, None]
            known = np.where(np.abs(residuals) > 1e-9 * sizes, np.inf, 0.0)
            distances = np.where(certain, known, residuals**2 / variances).sum(axis=2)
            if key.adds_to_likelihood:
                constants = np.log(2 * np.pi * variances) / 2
                if key.of_counts:
                    constants = _log_sums_over_integers(residuals, variances, constants)
                terms = np.where(certain, 0.0, constants).sum(axis=2) + distances / 2
                self.log_likelihood -= terms.sum(axis=0)
            self.distances[rows] = distances
            self.squares += (innovations**2).sum(axis=(0, 2))
            spreads = np.sqrt((roots[:, 0] ** 2).sum(axis=1) + (noises**2).sum(axis=1))
            at, quantity = np.nonzero(~np.isnan(self._values[rows]))
            self.innovations[rows[at], quantity] = innovations[:, 0].ravel()
            self.normalised[rows[at], quantity] = (innovations[:, 0] / spreads).ravel()
        self._queue.clear()
        self._queued_numbers = 0


def has_density(sensor: Sensor) -> bool:
    """Whether p(y | x) is finite, which an instrument without error rules out."""
    return not sensor.law.takes_variance or sensor.noise.rank == sensor.noise.size


def _log_mean_density(observation: Array, belief: Belief, sensor: Sensor) -> Array:
    """log Σ wᵢ p(y | xᵢ), under the law that the observations have."""
    shares = belief.member_shares
    assert belief.ensemble is not None
    assert shares is not None
    logs = sensor.log_density(observation[:, None], belief.ensemble) + np.log(shares)
    return np.asarray(logsumexp(np.where(np.isnan(logs), -np.inf, logs), axis=1))


def _log_sums_over_integers(residuals: Array, variances: Array, log_integrals: Array) -> Array:
    """log Σₖ exp(−(r + k)²/2v), which turns a normal curve into probabilities of counts.

    A narrow density exceeds 1, and would beat the exact filter. From v = 1 on, the sum equals the
    integral to eight digits.
    """
    offsets = (residuals - np.round(residuals))[..., None] + np.arange(-7, 8)
    sums = np.logaddexp.reduce(-(offsets**2) / (2 * variances[..., None]), axis=-1)
    return np.where(variances < 1, sums, log_integrals)
