"""Whether a function of the whole record uses later observations for an earlier estimate."""

from math import isqrt

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.spec.whole_record import Estimates, WholeRecord
from filterbench.spec.wrong_shapes import WrongShape

_ROUNDING = 1e-11  # of an output's largest value; a causal convolution by FFT errs that little


def require_no_look_ahead(running: WholeRecord) -> None:
    """After a run: change the record's later part, and raise WrongShape if earlier rows follow."""
    record, usual, name = running.record, running.estimates, type(running).__name__
    assert record is not None
    assert usual is not None
    if not (kept := _cycles_to_keep(record)):
        return
    changed = np.vstack([record[:kept], _nudged(record)[kept:]])
    if _agree(usual, running.estimates_from(changed), kept):
        return
    if not _agree(usual, running.estimates_from(record), kept):
        raise WrongShape(
            f"{name} gives other estimates when it is called again, so nothing shows that it does "
            "not look ahead; ask for `rng`, draw from that alone, and keep nothing between calls"
        )
    raise WrongShape(
        f"{name} looks ahead: its estimates up to cycle {kept} change with later observations; "
        "return the filter's estimates, or write a smoother as a class with `smoothed(back)`"
    )


def _cycles_to_keep(record: Array) -> int:
    """About half, and such that the next cycle has an observation; 0 if there is no such cut.

    A prime number of observations is kept, so that a method's windows do not end at the cut.
    """
    observed = np.flatnonzero(~np.isnan(record).all(axis=1))
    count = len(observed) // 2
    while any(count % factor == 0 for factor in range(2, isqrt(count) + 1)):
        count -= 1
    return int(observed[count]) if len(observed) else 0


def _nudged(record: Array) -> Array:
    """Each value moved by a usual step of its quantity. Counts stay whole, and gaps stay gaps.

    The values stay within their range, where the law of the observations is sure to allow them.
    """
    nudged = record.copy()
    for column in nudged.T:
        known = np.isfinite(column)
        values = column[known]
        steps = np.abs(np.diff(values))
        if not steps.any():
            column += 1
            continue
        step = np.quantile(steps[steps > 0], 0.5, method="lower")
        lowered = np.maximum(values - step, values.min())
        column[known] = np.where(values + step <= values.max(), values + step, lowered)
    return nudged


def _agree(first: Estimates, second: Estimates, cycles: int) -> bool:
    for old, new in zip(first, second, strict=True):
        if old is None or new is None:
            return old is new
        sizes = np.where(np.isfinite(old[:cycles]), np.abs(old[:cycles]), 0).max(axis=0)
        if not np.isclose(old[:cycles], new[:cycles], 0, _ROUNDING * sizes, equal_nan=True).all():
            return False
    return True
