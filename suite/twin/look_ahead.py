"""Whether a function of the whole record uses later observations for an earlier estimate."""

from math import isqrt

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.spec.user_code.whole_record import Estimates, WholeRecord
from filterbench.spec.user_code.wrong_shapes import WrongShape

_ROUNDING = 1e-11  # of an output's largest value; a causal convolution by FFT errs that little
_OPENING = 8  # observations


def require_no_look_ahead(running: WholeRecord) -> None:
    """After a run: raise WrongShape if a change in the record moves the estimates before it.

    One change begins half-way. Another, on a short piece of the record, begins after the first
    observation, since a filter may look ahead only for its initial state.
    """
    record, original = running.record, running.estimates
    assert record is not None
    assert original is not None
    observed = np.flatnonzero(~np.isnan(record).all(axis=1))
    if not len(observed):
        return
    # With a prime number of observations before it, the change begins inside any window.
    _require_same_estimates(running, record, original, observed[_prime_up_to(len(observed) // 2)])
    if len(observed) < 4:  # both changes would be the same
        return
    opening = record[: observed[:_OPENING][-1] + 1]
    try:
        original = running.estimates_from(opening)
    except Exception:  # it needs a longer record
        opening = record
    _require_same_estimates(running, opening, original, observed[1])


def _require_same_estimates(
    running: WholeRecord, record: Array, original: Estimates, unchanged: int
) -> None:
    """Perturb all but the first `unchanged` cycles, and compare with the `original` estimates."""
    name = type(running).__name__
    changed = np.vstack([record[:unchanged], _perturb(record)[unchanged:]])
    if _agree(original, running.estimates_from(changed), unchanged):
        return
    if not _agree(original, running.estimates_from(record), unchanged):
        raise WrongShape(
            f"{name} gives other estimates when it is called again, so nothing shows that it does "
            "not look ahead; ask for `rng`, draw from that alone, and keep nothing between calls"
        )
    raise WrongShape(
        f"{name} looks ahead: its estimates up to cycle {unchanged} change with later "
        "observations; return the filter's estimates, or write a smoother as a class with "
        "`smoothed(back)`"
    )


def _prime_up_to(count: int) -> int:
    """The largest one, or else the count itself."""
    while any(count % factor == 0 for factor in range(2, isqrt(count) + 1)):
        count -= 1
    return count


def _perturb(record: Array) -> Array:
    """Each value moved by a typical step of its quantity. Counts stay whole, and gaps stay gaps.

    The values stay within their range, where the law of the observations is sure to allow them.
    """
    perturbed = record.copy()
    for column in perturbed.T:
        known = np.isfinite(column)
        values = column[known]
        steps = np.abs(np.diff(values))
        if not steps.any():
            column += 1
            continue
        step = np.quantile(steps[steps > 0], 0.5, method="lower")
        lowered = np.maximum(values - step, values.min())
        column[known] = np.where(values + step <= values.max(), values + step, lowered)
    return perturbed


def _agree(first: Estimates, second: Estimates, cycles: int) -> bool:
    for old, new in zip(first, second, strict=True):
        if old is None or new is None:
            return old is new
        sizes = np.where(np.isfinite(old[:cycles]), np.abs(old[:cycles]), 0).max(0, initial=0)
        if not np.isclose(old[:cycles], new[:cycles], 0, _ROUNDING * sizes, equal_nan=True).all():
            return False
    return True
