"""Warnings that an entry's innovations are not what its model says they should be.

Every entry is tested. Those that share a fault share one warning, with the figures of the best.
"""

from collections.abc import Sequence
from enum import Enum

import numpy as np
from scipy.special import chdtr, chdtrc, ndtri

from filterbench.data.filtering import EntryRun, join_names
from filterbench.data.tables.remarks import Remarks, quote
from filterbench.models.numerics.arrays import Array

_OUTLIER = 6.0  # standard deviations
_SIGNIFICANCE = 1e-4  # the chance of a false alarm from one test
_LEAST_CORRELATION, _LEAST_BIAS = 0.3, 0.3  # smaller ones pass, however long the record
_MOST_NAMED = 3
_NOTE = "the innovations contradict the model"


class _Fault(Enum):
    """A way in which innovations contradict the model. Its value is the advice to the user."""

    TOO_LARGE = (
        "Check the columns' order and units, any fill values, and the size of the variances."
    )
    TOO_SMALL = "The variances are too large."
    CORRELATED = (
        "The dynamics miss something, or the model noise is wrong beside the observations' "
        "variance."
    )
    BIASED = "Check for an offset, a trend or an input that the model lacks."


def check_innovations(runs: Sequence[EntryRun], remarks: Remarks) -> None:
    """Warn of the faults of the `runs`, which come best first, and put them in their notes."""
    scores = {run: _normal_scores(run) for run in runs}
    scores = {run: each for run, each in scores.items() if not np.isnan(each).all()}
    faults = {run: _faults(run, each) for run, each in scores.items()}
    passing = [run for run in scores if not faults[run] and _has_spread(run)]
    # Only the best entry and those that pass are trusted to call a value an outlier.
    _warn_of_outliers({run: scores[run] for run in [*list(scores)[:1], *passing]}, remarks)
    for fault in _Fault:
        if not (affected := [run for run in scores if fault in faults[run]]):
            continue
        first, cause = affected[0], fault.value
        whose = f"for {first.name}, " if len(affected) > 1 else ""
        if peers := [run for run in passing if run.data_setting is first.data_setting]:
            cause = f"Those of {join_names(peers)} pass, so suspect the filter before the model."
        remarks.warn(
            f"The innovations of {join_names(affected)} contradict the model: "
            f"{whose}{faults[first][fault]}. {cause}"
        )
    for run, found in faults.items():
        if found:
            run.notes.append(_NOTE)


def autocorrelation(series: Array, lags: int) -> Array:
    """Return the autocorrelation (lags,) at the lags from 1. NaN in the `series` marks a gap.

    It is taken about zero and not about the mean, so that a bias shows too.
    """
    known, values = np.isfinite(series), np.nan_to_num(series, posinf=0, neginf=0)
    square = (values**2).sum() / max(known.sum(), 1)
    with np.errstate(all="ignore"):
        return np.array(
            [
                (values[lag:] * values[:-lag]).sum() / (known[lag:] & known[:-lag]).sum() / square
                for lag in range(1, lags + 1)
            ]
        )


def _has_spread(run: EntryRun) -> bool:
    assert run.record is not None
    return not np.isnan(run.record.normal_scores).all()


def _normal_scores(run: EntryRun) -> Array:
    """(rows, p): unit normal variables if all is right, with NaN for what is not scored.

    The innovations of a filter without a spread keep their signs and the order of their sizes.
    """
    assert run.record is not None
    if _has_spread(run):
        return run.record.normal_scores[run.data_setting.cycles]
    innovations = run.record.forecasts.innovations[run.data_setting.cycles]
    counts = np.count_nonzero(~np.isnan(innovations), axis=0)
    places = np.abs(innovations).argsort(axis=0).argsort(axis=0) + 1  # NaN comes last
    return np.sign(innovations) * ndtri(0.5 + places / (2 * counts + 2))


def _warn_of_outliers(scores: dict[EntryRun, Array], remarks: Remarks) -> None:
    """Name the first few values that lie far from the forecast of any of these entries."""
    outliers: dict[tuple[str, str, float], list[tuple[EntryRun, float]]] = {}
    for run, each in scores.items():
        assert run.record is not None
        sizes, observed = np.abs(each), run.data_setting.observed
        known = sizes[~np.isnan(sizes)]
        usual = np.median(known) / 0.6745 if len(known) >= 20 else 1.0
        for row, quantity in np.argwhere(sizes > _OUTLIER * max(usual, 1.0)):
            value = observed.place(row), observed.names[quantity], observed.values[row, quantity]
            distance = run.record.forecasts.normalised[run.data_setting.cycles[row], quantity]
            outliers.setdefault(value, []).append((run, abs(distance)))
    for count, ((place, name, number), found) in enumerate(list(outliers.items())[:_MOST_NAMED], 1):
        (run, distance), others = found[0], [run for run, _ in found[1:]]
        how_far = f"{distance:,.0f} standard deviations" if distance > _OUTLIER else "very far"
        text = f"{place}: {number:.10g} in {quote(name)} lies {how_far} from the forecast of "
        text += (
            f"{run.name}, and far from that of {join_names(others)}." if others else f"{run.name}."
        )
        if count == _MOST_NAMED and len(outliers) > count:
            text += f" {len(outliers) - count:,} more lie as far out."
        remarks.warn(text)


def _faults(run: EntryRun, scores: Array) -> dict[_Fault, str]:
    """Return the run's faults, each with its evidence as a clause for the warning."""
    found, names = {}, run.data_setting.observed.names
    if evidence := _correlation(scores, names):
        found[_Fault.CORRELATED] = evidence
    if not _has_spread(run):
        return found
    label, value, count = _mean_square(run, scores)
    p_value = min(chdtr(count, count * value), chdtrc(count, count * value))
    if not 0.5 < value < 2 and p_value < _SIGNIFICANCE:
        fault = _Fault.TOO_LARGE if value > 1 else _Fault.TOO_SMALL
        found[fault] = f"{label} is {value:.4g}, and should be near 1"
    if not found and (evidence := _bias(scores, names)):  # a large bias shows in the other two
        found[_Fault.BIASED] = evidence
    return found


def _mean_square(run: EntryRun, scores: Array) -> tuple[str, float, int]:
    """Return the name of the test statistic, its value, and its degrees of freedom."""
    assert run.record is not None
    known = ~np.isnan(scores)
    consistency = run.scores["innovation_consistency"]
    if run.record.is_normal and not np.isnan(consistency):
        return "their consistency", consistency, int(known.sum())
    # The scores of one row may be correlated, so a row counts once.
    rows = int(known.any(axis=1).sum())
    return "the mean square of their normal scores", float(np.mean(scores[known] ** 2)), rows


def _critical_value(tests: int) -> float:
    """The two-sided limit in standard errors, with Bonferroni's correction for so many tests."""
    return float(-ndtri(_SIGNIFICANCE / 2 / tests))


def _correlation(scores: Array, names: Sequence[str]) -> str | None:
    critical = _critical_value(len(names))
    for name, series in zip(names, scores.T, strict=True):
        pairs = np.count_nonzero(np.isfinite(series[1:] + series[:-1]))
        if pairs <= 20:
            continue
        [found] = autocorrelation(series, 1)
        if abs(found) > max(_LEAST_CORRELATION, critical / pairs**0.5):
            return (
                f"each in {quote(name)} has a correlation of {found:.2f} with the next, and "
                "should have none"
            )
    return None


def _bias(scores: Array, names: Sequence[str]) -> str | None:
    critical = _critical_value(len(names))
    for name, series in zip(names, scores.T, strict=True):
        known = series[np.isfinite(series)]
        if not len(known):
            continue
        # The spread is at least the stated one, and a single outlier is no bias.
        error = max(known.std(), 1.0) / len(known) ** 0.5
        if abs(bias := known.mean()) > max(_LEAST_BIAS, critical * error):
            side = "above" if bias > 0 else "below"
            return (
                f"on average {quote(name)} lies {abs(bias):.2f} standard deviations {side} its "
                "forecast"
            )
    return None
