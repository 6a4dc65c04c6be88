"""Whether a run diverged, and whether it lost track.

The scored cycles are cut into at most ten stretches, of at least 20 cycles. A run has lost track
if it diverged, or if over one stretch both of these hold:

- its RMS error exceeds half the standard deviation of the truth over the run, so that it knows
  little more than the climate; and
- in what is observed, it lies further from the truth than the observations do: its mean square
  error, over the observations' variance, exceeds 2 and the 1 − 10⁻⁶ quantile of chance. Where an
  instrument has no error, its RMS error exceeds half the standard deviation of what is observed.
  Under a law without a variance, twice the log-likelihood ratio of the truth to the mean stands
  for that mean square error.

The first alone would condemn the best filter of a poorly observed system, and the second alone a
fair filter with very precise instruments.
"""

import numpy as np
from scipy.special import chdtri

from filterbench.metrics.moments import Moment
from filterbench.metrics.record import Metric
from filterbench.models.numerics.arrays import Array
from filterbench.spec.sections import Run

_STRETCHES, _SAMPLES = 10, 20  # the most stretches, and about how many cycles are read in each


class _Tracker:
    def __init__(self, run: Run) -> None:
        self._first, self._scored = run.burn_in + 1, run.cycles - run.burn_in
        self._stretches = min(max(self._scored // _SAMPLES, 1), _STRETCHES)
        self.stride = self._scored // (self._stretches * _SAMPLES) | 1
        self._samples, self._quantities = np.zeros((2, self._stretches, 1))
        self._origin: Array | None = None

    def see(self, moment: Moment) -> None:
        truth, sensor = moment.truth, moment.sensor
        if self._origin is None:
            self._origin, self._sum, self._squares = truth, 0 * truth, 0 * truth
            self._errors, self._misses, self._gaps = np.zeros((3, self._stretches, len(truth)))
            self._swings = np.zeros(len(truth))
        stretch = (moment.cycle - self._first) * self._stretches // self._scored
        moved, error = moment.angles.wrapped(truth - self._origin), moment.mean - truth
        self._sum += moved
        self._squares += moved * moved
        self._errors[stretch] += np.vecdot(error, error)
        self._samples[stretch] += 1
        if not sensor.has_covariance:  # for normal errors, this has the mean of the misses below
            true, own = (sensor.log_density(moment.observation, x) for x in (truth, moment.mean))
            self._misses[stretch] += 2 * (true - np.where(np.isnan(own), -np.inf, own))
            self._quantities[stretch] += sensor.noise.size
            return
        observed, variances = sensor.operator(truth), sensor.noise.variances
        miss = sensor.angles.wrapped(_seen_by_filter(moment) - observed)
        if (exact := variances == 0).any():
            swing = sensor.angles.wrapped(observed - sensor.operator(self._origin))[:, exact]
            self._swings += np.vecdot(swing, swing) / 2  # two states differ by twice the variance
            self._gaps[stretch] += np.vecdot(miss[:, exact], miss[:, exact])
            miss, variances = miss[:, ~exact], variances[~exact]
        self._misses[stretch] += np.vecdot(miss, miss / variances)
        self._quantities[stretch] += miss.shape[-1]

    def result(self) -> Array | None:
        if self._origin is None:
            return None
        count = self._samples.sum()
        climate = (self._squares / count - (self._sum / count) ** 2).sum(axis=-1)
        by_chance = np.maximum(2 * self._quantities, chdtri(self._quantities, 1e-6))
        astray = (self._misses > by_chance) | (
            self._gaps > self._samples * self._swings / count / 4
        )
        return ((self._errors > self._samples * climate / 4) & astray).any(0)


def _seen_by_filter(moment: Moment) -> Array:
    """The mean of a law with two modes may look like neither, so members are observed first."""
    sensor = moment.sensor
    if sensor.operator.is_linear or not moment.belief or moment.belief.ensemble is None:
        return sensor.operator(moment.mean)
    return moment.belief.observed(sensor)[0]


DIVERGED = Metric(
    "diverged", "share diverged", "run", lambda run: run.diverged, "lower", True, "share"
)
LOST = Metric("lost", "share that lost track", "throughout", _Tracker, "lower", True, "share")
