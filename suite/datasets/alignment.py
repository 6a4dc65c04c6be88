"""Do submitted estimates belong to these runs and cycles, and could a filter have made them?

The distance to a neighbouring cycle's truth cannot settle that, since even the exact filter of a
slow system lies nearer to the previous truth than to the present one. But we know each
observation's error. A filter's error is correlated with that of the observation which it has just
used, and never with the next one's.
"""

from typing import NamedTuple

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.models.system import System
from filterbench.twin.recording import Runs

_SURE, _ABSENT = 6.0, 4.0  # standard errors, above and below which a correlation is there or not
_GROSS = 0.6  # a ratio of errors that no lag of a filter explains
_LEAST_CYCLES, _ENOUGH_CYCLES = 10, 1000
_MOST_NUMBERS = 4_000_000  # more replicates would add nothing to these tests


class Doubt(NamedTuple):
    text: str
    is_mistake: bool
    """Whether the scores would be wrong, and not only too good or too poor for a filter."""


@np.errstate(all="ignore")
def doubt_about(
    mean: Array, runs: Runs, system: System, knows_errors: bool, is_of_this_set: bool
) -> Doubt | None:
    """What speaks against the estimates `mean` (replicates, cycles, n), if anything.

    Args:
        runs: The test set.
        system: As the filters are told it.
        knows_errors: Whether y − h(truth) is the observation's error.
        is_of_this_set: Whether the estimates came with the set's digest.
    """
    rows = np.flatnonzero(np.isfinite(mean).all(axis=(1, 2)))[
        : max(_MOST_NUMBERS // mean[0].size, 2)
    ]
    if not len(rows) or mean.shape[1] < _LEAST_CYCLES:
        return None
    mean, truth = mean[rows].astype(float), runs.truth[rows]
    truth = np.where(np.isnan(truth), mean, truth)  # a parameter that only the filters have

    def distance(others: Array) -> float:
        errors = system.angles.wrapped(mean[:, 1:-1] - others)
        errors -= errors.mean(
            axis=1, keepdims=True
        )  # along a steady course, a bias looks like a lag
        return float(np.median(np.linalg.norm(errors, axis=-1).mean(axis=1)))

    windows = {shift: slice(1 + shift, mean.shape[1] - 1 + shift) for shift in (-1, 0, 1)}
    error = {shift: distance(truth[:, window]) for shift, window in windows.items()}
    response = dict.fromkeys(windows, 0.0)
    if knows_errors:
        response = _responses(mean, truth, runs.observations[rows], system)
    uses_next = response[1] > _SURE
    uses_only_last = response[-1] > _SURE and response[0] < _ABSENT
    # A smoother follows the next error too, but less than the present one.
    is_early = uses_next and (error[1] < error[0] or response[1] > response[0])
    if is_early or error[1] < _GROSS * error[0]:
        return Doubt(
            "its index is off by one cycle: each row is the estimate for the next cycle. Row 0 "
            "must be the analysis of the first observation",
            True,
        )
    is_late = uses_only_last and error[-1] < error[0]
    if is_late or error[-1] < _GROSS * error[0]:
        return Doubt(
            "its index is off by one cycle: each row is the estimate for the previous cycle. Row 0 "
            "must be the analysis of the first observation, and not the initial state",
            True,
        )
    if len(rows) > 1 and not is_of_this_set and max(response.values()) < _ABSENT:
        follows_some_truth = mean.var(axis=0).sum() > truth.var(axis=0).sum() / 4
        # With enough data to have seen a response, less evidence from the distances will do.
        share = 0.5 if knows_errors and len(rows) * mean.shape[1] >= _ENOUGH_CYCLES else 0.9
        if follows_some_truth and error[0] > share * distance(np.roll(truth[:, 1:-1], 1, axis=0)):
            return Doubt(
                "it lies hardly nearer to each replicate's truth than to another's, so it is for "
                "another set, or has the replicates in another order",
                True,
            )
    if uses_next:
        return Doubt(
            "it follows the next observation, so it looks ahead or is a cycle early", False
        )
    if uses_only_last:
        return Doubt(
            "it ignores each cycle's observation, so it is a forecast or a cycle late", False
        )
    return None


def _responses(mean: Array, truth: Array, observations: Array, system: System) -> dict[int, float]:
    """For each shift, the z-score of the product of the estimate's error and the observation's."""
    sums = {shift: np.zeros(2) for shift in (-1, 0, 1)}
    for place in range(mean.shape[1]):
        sensor = system.sensor(place + 1)
        count, observed = sensor.noise.size, sensor.operator(truth[:, place])
        noise = sensor.angles.wrapped(observations[:, place, :count] - observed)
        for shift, total in sums.items():
            if 0 <= place - shift < mean.shape[1]:
                image = sensor.operator(mean[:, place - shift])
                # Signs give every quantity the same say, whatever its units and its tails.
                products = np.sign(sensor.angles.wrapped(image - observed)) * np.sign(noise)
                by_run = np.nansum(products, axis=1)  # one cycle's errors may be correlated
                total += by_run.sum(), by_run @ by_run
    return {
        shift: float(total / np.sqrt(max(squares, 1))) for shift, (total, squares) in sums.items()
    }
