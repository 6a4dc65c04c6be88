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
fair filter with very precise instruments. A target that travels has no climate, so where the
setting names a `position`, a run is also lost if that mean square error alone exceeds 25.

Only the mean is read, so filters with the same estimates get the same verdict. Under a nonlinear
operator the mean of two states that look alike may look like neither. So a quantity counts as met
if the mean lies between the truth and another state that gives the truth's value. That excuse does
not hold in a stretch whose RMS error reaches the truth's standard deviation, which is the error of
the climate's mean.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from filterbench.metrics.metric import Metric
from filterbench.metrics.snapshots import Snapshot
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor
from filterbench.spec.schema.sections import Run

_STRETCHES, _SAMPLES = 10, 20  # the most stretches, and about how many cycles are read in each
_BUFFERED_NUMBERS = 2**14
_PROBE_DISTANCES = (2, 4, 16, 64, 256)  # where to look for a look-alike, in multiples of the error


class _Tracker:
    def __init__(self, run: Run, off_target: float = np.inf) -> None:
        self._off_target = off_target
        self._first, self._scored = run.burn_in + 1, run.cycles - run.burn_in
        self._stretches = min(max(self._scored // _SAMPLES, 1), _STRETCHES)
        stride = self._scored // (self._stretches * _SAMPLES)
        self.stride = stride if stride % 2 else stride + 1  # odd, to meet sensors that alternate
        self._samples, self._quantities = np.zeros((2, self._stretches, 1))
        self._origin: Array | None = None
        self._buffer: list[tuple[Array, Array, Array]] = []
        self._batch_key: tuple[int, Sensor] | None = None

    def observe(self, snapshot: Snapshot) -> None:
        """Buffer a snapshot. Those of one stretch and one sensor are scored together, for speed."""
        truth, mean = _with_parameters(snapshot)
        if self._origin is None:
            self._origin, self._size = truth, snapshot.truth.shape[1]
            self._sum, self._squares = np.zeros((2, *snapshot.truth.shape))
            self._errors = np.zeros((self._stretches, len(truth)))
            # The first axis is that of the two views that `_images` gives.
            self._normalised_errors, self._noiseless_errors = np.zeros(
                (2, 2, self._stretches, len(truth))
            )
            self._noiseless_variances, self._angles = np.zeros(len(truth)), snapshot.angles
        batch_key = (
            (snapshot.cycle - self._first) * self._stretches // self._scored,
            snapshot.sensor,
        )
        if batch_key != self._batch_key or len(self._buffer) * truth.size > _BUFFERED_NUMBERS:
            self._flush()
        self._batch_key = batch_key
        self._buffer.append((truth, mean, snapshot.observation))

    def _flush(self) -> None:
        if not (self._batch_key and self._buffer):
            return
        stretch, sensor = self._batch_key
        truth, mean, observation = map(np.array, zip(*self._buffer, strict=True))
        self._buffer = []
        moved = self._angles.wrapped(truth - self._origin)[..., : self._size]
        self._sum += moved.sum(axis=0)
        self._squares += (moved * moved).sum(axis=0)
        self._errors[stretch] += _square_sums((mean - truth)[..., : self._size])
        self._samples[stretch] += len(truth)
        observed = sensor.operator(truth)
        images = _images(sensor, truth, observed, mean)
        if not sensor.has_covariance:
            self._normalised_errors[:, stretch] += _deviances(sensor, observation, observed, images)
            self._quantities[stretch] += len(truth) * sensor.noise.size
            return
        difference, variances = sensor.angles.wrapped(images - observed), sensor.noise.variances
        if (exact := variances == 0).any():
            assert self._origin is not None
            change = sensor.angles.wrapped(observed - sensor.operator(self._origin))[..., exact]
            self._noiseless_variances += (
                _square_sums(change) / 2
            )  # two states differ by twice the variance
            self._noiseless_errors[:, stretch] += _square_sums(difference[..., exact])
            difference, variances = difference[..., ~exact], variances[~exact]
        self._normalised_errors[:, stretch] += _square_sums(difference / np.sqrt(variances))
        self._quantities[stretch] += len(truth) * difference.shape[-1]

    def result(self) -> Array | None:
        """Return a mask (replicates,) of the runs that lost track."""
        if self._origin is None:
            return None
        self._flush()
        count = self._samples.sum()
        climate = (self._squares / count - (self._sum / count) ** 2).sum(axis=-1)
        by_chance = np.maximum(2 * self._quantities, chdtri(self._quantities, 1e-6))
        strictly, leniently = (self._normalised_errors > by_chance) | (
            self._noiseless_errors > self._samples * self._noiseless_variances / count / 4
        )
        beats_climate = self._errors < self._samples * climate
        misses_observations = np.where(beats_climate, leniently, strictly)
        is_lost = (self._errors > self._samples * climate / 4) & misses_observations
        is_off_target = self._normalised_errors[0] / self._off_target > self._quantities
        return (is_lost | is_off_target).any(0)


def _with_parameters(snapshot: Snapshot) -> tuple[Array, Array]:
    """The truth and a copy of the mean, with any estimated parameters, which the operator may read.

    A parameter that the truth lacks takes its estimate.
    """
    if snapshot.with_parameters is None:
        return snapshot.truth, snapshot.mean.copy()
    truth = snapshot.with_parameters.truth
    mean = np.hstack([snapshot.mean, snapshot.with_parameters.mean[:, snapshot.mean.shape[1] :]])
    return np.where(np.isnan(truth), mean, truth), mean


def _images(sensor: Sensor, truth: Array, observed: Array, mean: Array) -> Array:
    """Two views (2, cycles, replicates, p) of the mean through the operator.

    The first is plain. The second has the truth's value, `observed`, in each quantity that comes
    back to that value on the line from the truth through the mean.
    """
    image = sensor.operator(mean)
    if sensor.operator.is_linear:
        return np.broadcast_to(image, (2, *image.shape))
    side, comes_back = np.sign(image - observed), np.zeros(image.shape, dtype=bool)
    for distance in _PROBE_DISTANCES:
        try:
            beyond = sensor.operator(truth + distance * (mean - truth))
        except Exception:  # the line has left the domain of a user's function
            break
        comes_back |= side * (beyond - observed) < 0
    comes_back[..., sensor.angles.places] = False  # their sign also changes at ±π
    return np.stack([image, np.where(comes_back, observed, image)])


def _deviances(sensor: Sensor, observation: Array, observed: Array, images: Array) -> Array:
    """(2, replicates): twice the log-likelihood ratio of the truth to each view of the mean.

    For normal errors, this has the mean of the square normalised errors.
    """
    true, own = (
        sensor.law.log_density(observation, sensor.angles.nearest(each, observation), sensor.noise)
        for each in (observed, images)
    )
    return 2 * (true - np.where(np.isnan(own), -np.inf, own)).sum(axis=1)


def _square_sums(values: Array) -> Array:
    """(..., replicates), of values (..., cycles, replicates, k)."""
    return np.einsum("...trk,...trk->...r", values, values)


DIVERGED = Metric(
    "diverged", "share diverged", "run", lambda run: run.diverged, "lower", True, "share"
)
LOST = Metric("lost", "share that lost track", "throughout", _Tracker, "lower", True, "share")
TARGET_LOST = replace(LOST, compute=partial(_Tracker, off_target=25.0))
