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

Only the mean is read, so filters with the same estimates get the same verdict. Under a nonlinear
operator the mean of two states that look alike may look like neither. So a quantity counts as met
if the mean lies between the truth and another state that gives the truth's value. That excuse does
not hold in a stretch whose RMS error reaches the truth's standard deviation, which is the error of
the climate's mean.
"""

import numpy as np
from scipy.special import chdtri

from filterbench.metrics.metric import Metric
from filterbench.metrics.snapshots import Snapshot
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor
from filterbench.spec.schema.sections import Run

_STRETCHES, _SAMPLES = 10, 20  # the most stretches, and about how many cycles are read in each
_WAITING_NUMBERS = 2**14
_REACHES = (2, 4, 16, 64, 256)  # where to look for a look-alike, in multiples of the error


class _Tracker:
    def __init__(self, run: Run) -> None:
        self._first, self._scored = run.burn_in + 1, run.cycles - run.burn_in
        self._stretches = min(max(self._scored // _SAMPLES, 1), _STRETCHES)
        self.stride = self._scored // (self._stretches * _SAMPLES) | 1
        self._samples, self._quantities = np.zeros((2, self._stretches, 1))
        self._origin: Array | None = None
        self._waiting: list[tuple[Array, Array, Array]] = []
        self._turn: tuple[int, Sensor] | None = None

    def see(self, moment: Snapshot) -> None:
        """Moments of one stretch and one sensor wait, to share the interpreter's cost."""
        truth, mean = _with_parameters(moment)
        if self._origin is None:
            self._origin, self._size = truth, moment.truth.shape[1]
            self._sum, self._squares = np.zeros((2, *moment.truth.shape))
            self._errors = np.zeros((self._stretches, len(truth)))
            # The first axis is that of the two views that `_images` gives.
            self._misses, self._gaps = np.zeros((2, 2, self._stretches, len(truth)))
            self._swings, self._angles = np.zeros(len(truth)), moment.angles
        turn = (moment.cycle - self._first) * self._stretches // self._scored, moment.sensor
        if turn != self._turn or len(self._waiting) * truth.size > _WAITING_NUMBERS:
            self._settle()
        self._turn = turn
        self._waiting.append((truth, mean, moment.observation))

    def _settle(self) -> None:
        if not (self._turn and self._waiting):
            return
        stretch, sensor = self._turn
        truth, mean, observation = map(np.array, zip(*self._waiting, strict=True))
        self._waiting = []
        moved = self._angles.wrapped(truth - self._origin)[..., : self._size]
        self._sum += moved.sum(axis=0)
        self._squares += (moved * moved).sum(axis=0)
        self._errors[stretch] += _square_sums((mean - truth)[..., : self._size])
        self._samples[stretch] += len(truth)
        observed = sensor.operator(truth)
        images = _images(sensor, truth, observed, mean)
        if not sensor.has_covariance:
            self._misses[:, stretch] += _deviances(sensor, observation, observed, images)
            self._quantities[stretch] += len(truth) * sensor.noise.size
            return
        miss, variances = sensor.angles.wrapped(images - observed), sensor.noise.variances
        if (exact := variances == 0).any():
            assert self._origin is not None
            swing = sensor.angles.wrapped(observed - sensor.operator(self._origin))[..., exact]
            self._swings += _square_sums(swing) / 2  # two states differ by twice the variance
            self._gaps[:, stretch] += _square_sums(miss[..., exact])
            miss, variances = miss[..., ~exact], variances[~exact]
        self._misses[:, stretch] += _square_sums(miss / np.sqrt(variances))
        self._quantities[stretch] += len(truth) * miss.shape[-1]

    def result(self) -> Array | None:
        if self._origin is None:
            return None
        self._settle()
        count = self._samples.sum()
        climate = (self._squares / count - (self._sum / count) ** 2).sum(axis=-1)
        by_chance = np.maximum(2 * self._quantities, chdtri(self._quantities, 1e-6))
        strictly, leniently = (self._misses > by_chance) | (
            self._gaps > self._samples * self._swings / count / 4
        )
        beats_climate = self._errors < self._samples * climate
        astray = np.where(beats_climate, leniently, strictly)
        return ((self._errors > self._samples * climate / 4) & astray).any(0)


def _with_parameters(moment: Snapshot) -> tuple[Array, Array]:
    """The truth and a copy of the mean, with any estimated parameters, which the operator may read.

    A parameter that the truth lacks takes its estimate.
    """
    if moment.with_parameters is None:
        return moment.truth, moment.mean.copy()
    truth = moment.with_parameters.truth
    mean = np.hstack([moment.mean, moment.with_parameters.mean[:, moment.mean.shape[1] :]])
    return np.where(np.isnan(truth), mean, truth), mean


def _images(sensor: Sensor, truth: Array, observed: Array, mean: Array) -> Array:
    """Two views (2, moments, replicates, p) of the mean through the operator.

    The first is plain. The second has the truth's value, `observed`, in each quantity that comes
    back to that value on the line from the truth through the mean.
    """
    image = sensor.operator(mean)
    if sensor.operator.is_linear:
        return np.broadcast_to(image, (2, *image.shape))
    side, comes_back = np.sign(image - observed), np.zeros(image.shape, dtype=bool)
    for reach in _REACHES:
        try:
            beyond = sensor.operator(truth + reach * (mean - truth))
        except Exception:  # the line has left the domain of a user's function
            break
        comes_back |= side * (beyond - observed) < 0
    comes_back[..., sensor.angles.places] = False  # their sign also changes at the cut
    return np.stack([image, np.where(comes_back, observed, image)])


def _deviances(sensor: Sensor, observation: Array, observed: Array, images: Array) -> Array:
    """(2, replicates): twice the log-likelihood ratio of the truth to each view of the mean.

    For normal errors, this has the mean of the square misses.
    """
    true, own = (
        sensor.law.log_density(observation, sensor.angles.nearest(each, observation), sensor.noise)
        for each in (observed, images)
    )
    return 2 * (true - np.where(np.isnan(own), -np.inf, own)).sum(axis=1)


def _square_sums(values: Array) -> Array:
    """(..., replicates), of values (..., moments, replicates, k)."""
    return np.einsum("...trk,...trk->...r", values, values)


DIVERGED = Metric(
    "diverged", "share diverged", "run", lambda run: run.diverged, "lower", True, "share"
)
LOST = Metric("lost", "share that lost track", "throughout", _Tracker, "lower", True, "share")
