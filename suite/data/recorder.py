"""What a block of filters makes of real observations: estimates, and how well it forecast each."""

import math
from collections.abc import Callable

import numpy as np

from filterbench.data.forecasts import ForecastScores, has_density
from filterbench.data.normal_scores import normal_scores
from filterbench.data.truth import MOST_FOR_NEES, TruthScores
from filterbench.metrics.belief import Belief
from filterbench.models.foreign_arrays import output_array
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.laws import Gaussian
from filterbench.models.observations.sensors import Sensor
from filterbench.models.system import System
from filterbench.spec.user_code.exceptions import describe_exception
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle
from filterbench.twin.smoothing import SmoothedEstimates
from filterbench.wording import count_of

SCORES = ["log_likelihood", "forecast_rmse", "innovation_consistency"]
MAX_DRAWN = 1000  # cycles
_SEARCHED_FOR_COPIES = 20  # analyses; a filter without weights has to resample in every one


class Recorder:
    """Records each replicate's scores, and the first replicate's estimates and innovations.

    `as_particles` scores an ensemble by its members, and not by its mean and covariance. With an
    `rng`, the innovations under a forecast that is not normal get their normal scores. With a
    `truth` (cycles, n), the analyses are scored against it.
    """

    has_joint_nis = True
    """Whether the NIS allows for the correlations between the values of a cycle."""

    def __init__(
        self,
        system: System,
        values: Array,
        replicates: int,
        burn_in: int,
        tick: Callable[[int], None],
        as_particles: bool = False,
        rng: np.random.Generator | None = None,
        truth: Array | None = None,
    ) -> None:
        self.errors = (
            None if truth is None else TruthScores(truth, replicates, burn_in, system.angles)
        )
        self._system, self._values, self._burn_in, self._tick = system, values, burn_in, tick
        self._as_particles, self._rng = as_particles, rng
        self.shows_particles = False
        """Whether the filter has had weights, or has resampled its members."""
        self._searches_left = _SEARCHED_FOR_COPIES
        self.means, self._variances = np.full((2, len(values), system.model.size), np.nan)
        self.forecasts = ForecastScores(values, replicates)
        self.normal_scores = np.full(values.shape, np.nan)
        """Each innovation as a unit normal variable, if the model and the filter are right."""
        self.rejected = np.zeros((len(values), replicates), dtype=bool)
        """The cycles whose values a filter's gate kept out."""
        self._has_normal_forecast = np.ones(len(values), dtype=bool)
        self._cycles_with_belief = self._cycles_without = 0
        self._has_forecasts = True
        self.notes: list[str] = []
        self.stride = math.ceil(len(values) / MAX_DRAWN)
        self.observed_analysis = np.full((2, *values[:: self.stride].shape), np.nan)
        """Its mean and spread (2, drawn cycles, p), in every `stride`-th cycle."""
        self.diverged_at = np.zeros(replicates, dtype=int)
        self.hindsight: SmoothedEstimates | None = None
        self.smoothed: Array | None = None
        """For a smoother, its means and spreads (2, cycles, n)."""

    @property
    def is_normal(self) -> bool:
        """Whether every forecast of the observations was taken as a normal law."""
        return bool(self._has_normal_forecast.all())

    @property
    def nis_dof(self) -> Array:
        """(cycles,): how many values count in the first replicate's NIS."""
        counts = np.count_nonzero(~np.isnan(self._values), axis=1)
        counts[: self._burn_in] = 0
        return np.where(self.rejected[:, 0] | (not self._has_forecasts), 0, counts)

    def begin(self, block: Block) -> None:
        self._has_forecasts = block.shows_forecast
        if not self._has_forecasts:
            self.notes.append("it shows no forecast, so it has no likelihood, innovations or rank")
        if block.smooths:
            self.hindsight = SmoothedEstimates(block, len(self._values))
            self.smoothed = np.full((2, *self.means.shape), np.nan)

    def forecast(self, cycle: Cycle, block: Block) -> None:
        if not self._has_forecasts or cycle.number <= self._burn_in or not cycle.observation.size:
            return
        row, sensor, belief = cycle.number - 1, block.problem.sensor, block.belief()
        if belief is None:
            self._cycles_without += 1
            self.forecasts.add(row, cycle.observation, sensor, block.mean, None, False)
            return
        self._cycles_with_belief += 1
        self.shows_particles |= belief.weights is not None
        by_members = (
            belief.ensemble is not None
            and (self._as_particles or not sensor.has_covariance)
            and has_density(sensor)
        )
        self.forecasts.add(row, cycle.observation, sensor, block.mean, belief, by_members)
        if by_members or not isinstance(sensor.law, Gaussian):
            self._has_normal_forecast[row] = False
            self._find_normal_scores(row, belief, by_members)

    def _find_normal_scores(self, row: int, belief: Belief, by_members: bool) -> None:
        if self._rng is None:
            return
        values, sensor = self._values[row], self._system.sensor(row + 1)
        try:
            self.normal_scores[row] = normal_scores(values, sensor, belief, by_members, self._rng)
        except Exception as error:  # from a user's sampler, which the estimates do not need
            self._rng = None
            self.notes.append(
                f"its innovations are not tested from cycle {row + 1} on: "
                f"{describe_exception(error)}"
            )

    def _look_for_particles(self, cycle: Cycle, belief: Belief) -> None:
        if belief.weights is not None:
            self.shows_particles = True
        elif belief.ensemble is not None and cycle.observation.size and self._searches_left:
            self._searches_left -= 1
            members = belief.ensemble[0]
            self.shows_particles = 1 < len(np.unique(members, axis=0)) < len(members)

    def analysis(self, cycle: Cycle, block: Block) -> None:
        row, angles, belief = cycle.number - 1, self._system.angles, block.belief()
        self.means[row] = angles.wrapped(block.mean[0])
        if cycle.observation.size and (rejected := _rejected_by(block)) is not None:
            self.rejected[row] = rejected
        unwrapped = belief.near(block.mean, angles) if belief and angles else belief
        self._add_errors(row, block.mean, unwrapped)
        if belief and unwrapped:
            self._variances[row] = unwrapped.variances[0]
            if not self.shows_particles:
                self._look_for_particles(cycle, belief)
        if len(block.mean) > 1 and not np.isfinite(block.mean).all():
            newly_diverged = ~np.isfinite(block.mean).all(axis=1) & (self.diverged_at == 0)
            self.diverged_at[newly_diverged] = cycle.number
        if self.hindsight and self.smoothed is not None:
            for number, mean, spread in self.hindsight.due(cycle.number, to_the_end=True):
                self.smoothed[:, number - 1] = angles.wrapped(mean[0]), spread[0]
        if not row % self.stride:
            self._record_observed_analysis(
                self._system.sensor(cycle.number), block, belief, row // self.stride
            )
            self._tick(cycle.number)

    def _add_errors(self, row: int, mean: Array, belief: Belief | None) -> None:
        if self.errors:
            self.errors.add(row, mean, belief)

    def _record_observed_analysis(
        self, sensor: Sensor, block: Block, belief: Belief | None, at: int
    ) -> None:
        if not sensor.has_covariance:
            return
        expected, root = belief.observed(sensor) if belief else (sensor.operator(block.mean), None)
        self.observed_analysis[0, at] = sensor.angles.wrapped(expected[0])
        if root is not None:
            self.observed_analysis[1, at] = np.linalg.norm(root[0], axis=0)

    @property
    def spreads(self) -> Array:
        return np.sqrt(self._variances)

    @np.errstate(all="ignore")
    def finish(self) -> Array:
        """The `SCORES` (3, replicates). A replicate that diverged has the worst."""
        forecasts, normal = self.forecasts, self._has_normal_forecast
        forecasts.flush()
        self.normal_scores[normal] = forecasts.normalised[normal]
        self.normal_scores[self.rejected[:, 0]] = np.nan
        if count := int(self.rejected[:, 0].sum()):
            self.notes.append(
                f"its gate rejected the values of {count_of(count, 'cycle')}, which count in its "
                "likelihood but not in its consistency"
            )
        if self._cycles_with_belief and self._cycles_without:
            self.notes.append(
                f"it has no likelihood, as {self._cycles_without:,} of its forecasts have neither "
                "an ensemble nor a covariance"
            )
        if self.errors and self.errors.is_too_large:
            self.notes.append(f"its NEES leaves out rows with over {MOST_FOR_NEES} true values")
        all_means = [self.means] if self.smoothed is None else [self.smoothed[0], self.means]
        for means in all_means:
            if (is_invalid := ~np.isfinite(means).all(axis=1)).any():
                self.diverged_at[0] = is_invalid.argmax() + 1
        if not self._has_forecasts:
            return np.full((len(SCORES), len(self.diverged_at)), np.nan)
        counts = np.count_nonzero(~np.isnan(self._values[self._burn_in :]), axis=1)
        accepted = ~self.rejected[self._burn_in :]
        found = np.array(
            [
                forecasts.log_likelihood,
                np.sqrt(forecasts.squares / counts.sum()),
                forecasts.distances[self._burn_in :].sum(0, where=accepted) / (counts @ accepted),
            ]
        )
        return np.where(self.diverged_at > 0, [[-np.inf], [np.inf], [np.inf]], found)

    def truth_scores(self) -> Array:
        """After `finish`: the `TRUTH_SCORES` (2, replicates), or no rows without a truth."""
        if self.errors is None:
            return np.empty((0, len(self.diverged_at)))
        return np.where(self.diverged_at > 0, np.inf, self.errors.finish())


def _rejected_by(block: Block) -> Array | None:
    """A mask (replicates,). Only a true or false `rejected` is a gate's, and a count is not."""
    shown = [getattr(running, "rejected", None) for running in block.filters]
    arrays = [each for each in shown if isinstance(each, bool) or hasattr(each, "dtype")]
    masks = [output_array(each, dtype=None) for each in arrays]
    if len(masks) == len(shown) and all(each.dtype == bool for each in masks):
        mask = np.hstack(masks)
        return mask if len(mask) == len(block.mean) else None
    return None
