"""Tests of whether normalised errors are as large, and as white, as a filter says.

A sum of squares of independent unit normal variables is χ². If they are correlated it has the same
mean and a larger variance, and we take the scaled χ² law with those two moments (Satterthwaite).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, chdtri

from filterbench.models.numerics.arrays import Array

LEVEL = 0.05
_MOST_LAGS, _VALUES_PER_LAG = 10, 15  # more lags give a short record false alarms
_LEAST_WINDOW, _WINDOW_FACTOR = 10, 3


class MeanTest(NamedTuple):
    """The mean NIS or NEES of a row, and what a consistent filter would have."""

    mean: float
    dof: float
    """The mean degrees of freedom of a row, which is the expected `mean`."""
    low: float
    high: float
    effective_dof: float
    """Those of the χ² law of the sum over all rows."""
    p: float
    """Two-sided."""


def mean_test(terms: Array, dof: Array, inflation: float = 1.0) -> MeanTest | None:
    """Test the `terms` (rows,) that have any `dof`. Correlation inflates their sum's variance."""
    if not (counted := (dof > 0) & ~np.isnan(terms)).any():
        return None
    mean, expected = float(terms[counted].mean()), float(dof[counted].mean())
    effective = max(float(dof[counted].sum()) / inflation, 1.0)
    low, high = expected * chdtri(effective, [1 - LEVEL / 2, LEVEL / 2]) / effective
    statistic = effective * mean / expected
    p = 2 * min(chdtr(effective, statistic), chdtrc(effective, statistic))
    return MeanTest(mean, expected, float(low), float(high), effective, float(p))


def variance_inflation(errors: Array, over_time: bool) -> float:
    """By what factor correlations raise the variance of the sum of squares of `errors` (rows, k).

    The squares of two normal variables with the correlation ρ have the correlation ρ², so the
    factor is the sum of ρ² over all pairs, for one value. NaN marks a gap. Without `over_time`,
    only pairs within a row count. With it, lags count up to a few times the factor itself (Sokal's
    window), since those beyond would add only noise.
    """
    known = np.isfinite(errors)
    used = np.ix_(known.any(axis=1), known.any(axis=0))
    values, known = np.where(known, errors, 0.0)[used], known[used].astype(float)
    if not values.any():
        return 1.0
    scales = np.sqrt((values**2).sum(axis=0) / known.sum(axis=0))
    values, rows = values / np.where(scales > 0, scales, 1.0), len(values)

    def at_lag(lag: int) -> float:
        pairs = known[lag:].T @ known[: rows - lag]
        products = values[lag:].T @ values[: rows - lag]
        # Chance alone adds 1 to each pairs × ρ².
        excess = products**2 / np.maximum(pairs, 1) - (pairs > 0)
        if not lag:
            np.fill_diagonal(excess, 0.0)
        return max(float(excess.sum() / known.sum()), 0.0)

    factor, lag = 1 + at_lag(0), 1
    while over_time and lag < min(rows, _LEAST_WINDOW + _WINDOW_FACTOR * factor):
        step = 1 + lag // 20  # long lags change slowly, so a sample of them is enough
        factor += 2 * step * at_lag(lag)
        lag += step
    return factor


def whiteness(innovations: Array) -> float:
    """The p-value of Ljung and Box's test on normalised `innovations` (rows, p); NaN if too few.

    Correlations are taken about zero, so that a bias counts too. Each quantity is tested without
    its gaps, and the smallest p-value gets Bonferroni's correction.
    """
    found = []
    for column in innovations.T:
        values = column[np.isfinite(column)]
        count = len(values)
        lags = np.arange(1, min(_MOST_LAGS, count // _VALUES_PER_LAG) + 1)
        if len(lags) and values.any():
            sums = np.array([values[lag:] @ values[:-lag] for lag in lags])
            terms = (sums / (values @ values)) ** 2 / (count - lags)
            found.append(float(chdtrc(len(lags), count * (count + 2) * terms.sum())))
    return min(len(found) * min(found), 1.0) if found else np.nan


def verdict(nis: MeanTest | None, nees: MeanTest | None, whiteness_p: float) -> str:
    """The tests that could be made share the `LEVEL`, so that it holds for all together."""
    tests = [test for test in (nis, nees) if test]
    if not (count := len(tests) + (not np.isnan(whiteness_p))):
        return "not tested"
    failed = [test for test in tests if test.p < LEVEL / count]
    faults = {
        "overconfident": any(test.mean > test.dof for test in failed),
        "too cautious": any(test.mean < test.dof for test in failed),
        "correlated": whiteness_p < LEVEL / count,
    }
    passed = "consistent" if tests else "white, size not tested"
    return ", ".join(name for name, found in faults.items() if found) or passed
