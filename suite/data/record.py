"""What a block of filters makes of real observations: estimates, and how well it forecast each.

Small forecasts are put by and judged many at a time, so that the interpreter's cost is shared.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from filterbench.filters.numerics.conditioning import conditioned
from filterbench.metrics.belief import Belief
from filterbench.models.numerics.arrays import Array
from filterbench.models.sensors import Sensor
from filterbench.models.system import System
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle
from filterbench.twin.smoothing import Hindsight

SCORES = ["log_likelihood", "forecast_rmse", "innovation_consistency"]
MAX_DRAWN = 1000  # cycles
_PUT_BY_NUMBERS, _PUT_BY_CYCLES = 200_000, 1000


class Record:
    """Scores for each replicate; and the first one's estimates and innovations, by cycle."""

    def __init__(
        self,
        system: System,
        values: Array,
        replicates: int,
        burn_in: int,
        tick: Callable[[int], None],
    ) -> None:
        self._system, self._values, self._burn_in, self._tick = system, values, burn_in, tick
        self.means, self._variances = np.full((2, len(values), system.model.size), np.nan)
        self.normalised = np.full(values.shape, np.nan)
        """Each innovation over its own standard deviation."""
        self.stride = -(-len(values) // MAX_DRAWN)
        self.seen = np.full((2, *values[:: self.stride].shape), np.nan)
        """The analysis of the observed quantities, and its spread, in every `stride`-th cycle."""
        self.diverged_at = np.zeros(replicates, dtype=int)
        self._by_moments, self._squares, self._distances = np.zeros((3, replicates))
        self._by_weights: Array | None = None
        self._waiting: dict[tuple[object, ...], list[tuple[int, Array, Array, Array]]] = (
            defaultdict(list)
        )
        self._put_by = 0
        self.hindsight: Hindsight | None = None
        self.smoothed: Array | None = None
        """For a smoother, its means and spreads (2, cycles, n)."""

    def begin(self, block: Block) -> None:
        if block.smooths:
            self.hindsight = Hindsight(block, len(self._values))
            self.smoothed = np.full((2, *self.means.shape), np.nan)

    def forecast(self, cycle: Cycle, block: Block) -> None:
        if cycle.number <= self._burn_in or not cycle.observation.size:
            return
        sensor, belief = block.problem.sensor, block.belief()
        if belief and belief.weights is not None and _has_density(sensor):
            found = _log_mean_density(cycle.observation, belief, sensor)
            self._by_weights = found if self._by_weights is None else self._by_weights + found
        if not sensor.has_covariance:
            self._by_moments[:] = self._squares[:] = self._distances[:] = np.nan
            return
        if belief:
            expected, root = belief.observed(sensor)
        else:
            expected, root = sensor.operator(block.mean), np.full((len(block.mean), 1, 1), np.nan)
            root = np.broadcast_to(root, (len(root), 1, expected.shape[1]))
        innovation, noise = sensor.angles.wrapped(cycle.observation - expected), sensor.noise.root
        self._waiting[root.shape, noise.shape].append((cycle.number - 1, innovation, root, noise))
        self._put_by += max(root.size + noise.size, _PUT_BY_NUMBERS // _PUT_BY_CYCLES)
        if self._put_by >= _PUT_BY_NUMBERS:
            self._judge()

    def _judge(self) -> None:
        """The innovations d against S = HPᶠHᵀ + R."""
        for batch in self._waiting.values():
            rows, innovations, roots, noises = map(np.array, zip(*batch, strict=True))
            found = conditioned(roots[..., :0], roots, noises[:, None])
            residuals = (innovations[..., None, :] @ found.residuals)[..., 0, :]
            variances = np.where(found.variances == 0, np.nan, found.variances)
            # What the forecast knows exactly adds nothing if it is met, and is impossible if not.
            sizes = np.nanmax(np.abs(self._values[rows]), axis=1)[:, None, None]
            known = np.where(np.abs(residuals) > 1e-9 * sizes, np.inf, 0.0)
            distances = np.where(found.variances == 0, known, residuals**2 / variances).sum((0, 2))
            logs = np.where(found.variances == 0, 0.0, np.log(2 * np.pi * variances)).sum((0, 2))
            self._by_moments -= (logs + distances) / 2
            self._distances += distances
            self._squares += (innovations**2).sum(axis=(0, 2))
            spreads = np.sqrt((roots[:, 0] ** 2).sum(axis=1) + (noises**2).sum(axis=1))
            at, quantity = np.nonzero(~np.isnan(self._values[rows]))
            self.normalised[rows[at], quantity] = (innovations[:, 0] / spreads).ravel()
        self._waiting.clear()
        self._put_by = 0

    def analysis(self, cycle: Cycle, block: Block) -> None:
        row, angles, belief = cycle.number - 1, self._system.angles, block.belief()
        self.means[row] = angles.wrapped(block.mean[0])
        if belief:
            self._variances[row] = (
                belief.near(block.mean, angles) if angles else belief
            ).variances[0]
        if len(block.mean) > 1 and not np.isfinite(block.mean).all():
            fresh = ~np.isfinite(block.mean).all(axis=1) & (self.diverged_at == 0)
            self.diverged_at[fresh] = cycle.number
        if self.hindsight and self.smoothed is not None:
            for number, mean, spread in self.hindsight.due(cycle.number, to_the_end=True):
                self.smoothed[:, number - 1] = angles.wrapped(mean[0]), spread[0]
        if not row % self.stride:
            self._see(self._system.sensor(cycle.number), block, belief, row // self.stride)
            self._tick(cycle.number)

    def _see(self, sensor: Sensor, block: Block, belief: Belief | None, at: int) -> None:
        if not sensor.has_covariance:
            return
        expected, root = belief.observed(sensor) if belief else (sensor.operator(block.mean), None)
        self.seen[0, at] = sensor.angles.wrapped(expected[0])
        if root is not None:
            self.seen[1, at] = np.linalg.norm(root[0], axis=0)

    @property
    def spreads(self) -> Array:
        return np.sqrt(self._variances)

    @np.errstate(all="ignore")
    def finish(self) -> Array:
        """The `SCORES` (3, replicates). A replicate that diverged has the worst."""
        self._judge()
        for means in (self.means,) if self.smoothed is None else (self.smoothed[0], self.means):
            if (lost := ~np.isfinite(means).all(axis=1)).any():
                self.diverged_at[0] = lost.argmax() + 1
        count = np.count_nonzero(~np.isnan(self._values[self._burn_in :]))
        likelihood = self._by_moments if self._by_weights is None else self._by_weights
        found = np.array([likelihood, np.sqrt(self._squares / count), self._distances / count])
        return np.where(self.diverged_at > 0, [[-np.inf], [np.inf], [np.inf]], found)


def _has_density(sensor: Sensor) -> bool:
    return not sensor.law.takes_variance or sensor.noise.rank == sensor.noise.size


def _log_mean_density(observation: Array, belief: Belief, sensor: Sensor) -> Array:
    """log Σ wᵢ p(y | xᵢ), under the law that the observations have."""
    assert belief.ensemble is not None
    assert belief.shares is not None
    logs = sensor.log_density(observation[:, None], belief.ensemble) + np.log(belief.shares)
    logs = np.where(np.isnan(logs), -np.inf, logs)
    top = np.maximum(logs.max(axis=1), -1e300)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
