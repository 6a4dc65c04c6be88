"""Signs that the data, or the model of them, are not what the user takes them for."""

import re

import numpy as np
from scipy.special import chdtr, chdtrc

from filterbench.data.filtering import Filtered
from filterbench.data.observations import Observed
from filterbench.data.remarks import Remarks, quoted
from filterbench.models.laws import Gaussian
from filterbench.models.numerics.arrays import Array
from filterbench.spec.building import system_of

_FILL = re.compile(
    r"-?9{2,}(\.9+)?|-?8{4,}|-?(32767|32768|65535|2147483647|2147483648)|-?\S+e\+[2-9]\d"
)
_WILD, _CHANCE, _MOST_NAMED = 6.0, 1e-4, 3  # standard deviations; a probability; lines


def doubt_values(observed: Observed, remarks: Remarks) -> None:
    """A number like −9999 is suspect if it lies far outside the rest of its column."""
    tables = {"": observed.values, "std": observed.std, "inputs": observed.inputs}
    for key, table in tables.items():
        for quantity, column in enumerate([] if table is None else table.T):
            where = f"data.{key}" if key else quoted(observed.names[quantity])
            for value in _likely_fills(np.unique(column[~np.isnan(column)])):
                rows = np.flatnonzero(column == value)
                more = f", here and in {len(rows) - 1:,} more rows" * (len(rows) > 1)
                remarks.warn(
                    f"{observed.place(rows[0])}: {value:.10g} in {where} looks like a fill value"
                    f"{more}, but was used as a number. If it is one, set data.missing = "
                    f"[{value:.10g}]."
                )
    if observed.std is not None and len(rows := np.flatnonzero((observed.std == 0).any(axis=1))):
        remarks.warn(f"{observed.place(rows[0])}: a std of 0 makes that value count as exact.")


def _likely_fills(distinct: Array) -> list[float]:
    ends = {*distinct[:2], *distinct[-2:]}
    suspects = [
        value
        for value in ends
        if _FILL.fullmatch(f"{value:.10g}") or _FILL.fullmatch(f"{value:.6g}")
    ]
    rest = distinct[~np.isin(distinct, suspects)]
    if not len(rest):
        return [value for value in suspects if abs(value) > 900]
    reach = max(np.ptp(rest), 0.2 * np.abs(rest).max())
    return sorted(v for v in suspects if not rest[0] - reach <= v <= rest[-1] + reach)


def autocorrelation(series: Array, lags: int) -> Array:
    """At the lags from 1, about zero, so that a bias shows too. NaN marks a gap."""
    known, values = np.isfinite(series), np.nan_to_num(series, posinf=0, neginf=0)
    square = (values**2).sum() / max(known.sum(), 1)
    with np.errstate(all="ignore"):
        return np.array(
            [
                (values[lag:] * values[:-lag]).sum() / (known[lag:] & known[:-lag]).sum() / square
                for lag in range(1, lags + 1)
            ]
        )


def doubt_innovations(best: Filtered, remarks: Remarks) -> None:
    """Of the entry that fits best, since what it cannot explain no other does."""
    assert best.record is not None
    observed, normalised = best.placed.observed, best.record.normalised[best.placed.cycles]
    if not (count := np.count_nonzero(known := ~np.isnan(normalised))):
        return
    is_normal = isinstance(system_of(best.placed.setting).network.sensors[0].law, Gaussian)
    sizes = np.abs(np.where(known, normalised, 0))
    usual = np.median(sizes[known]) / 0.6745 if count >= 20 else 1.0
    wild = np.argwhere(sizes > _WILD * max(usual, 1.0)) if is_normal else np.empty((0, 2), int)
    for turn, (row, quantity) in enumerate(wild[:_MOST_NAMED], 1):
        more = len(wild) - turn if turn == _MOST_NAMED else 0
        remarks.warn(
            f"{observed.place(row)}: {observed.values[row, quantity]:.10g} in "
            f"{quoted(observed.names[quantity])} lies {sizes[row, quantity]:,.0f} standard "
            f"deviations from the forecast of {best.name}."
            + f" {more:,} more lie as far out."
            * bool(more)
        )
    consistency = best.scores["innovation_consistency"]
    chance = min(chdtr(count, count * consistency), chdtrc(count, count * consistency))
    if not 0.5 < consistency < 2 and chance < _CHANCE and (is_normal or count > 100):
        cause = (
            "Check the columns' order and units, any fill values, and the size of the variances"
            if consistency > 1
            else "The variances are too large"
        )
        best.notes.append("the innovations contradict the model")
        remarks.warn(
            f"The innovations of {best.name} contradict the model: their consistency is "
            f"{consistency:.4g}, and should be near 1. {cause}."
        )
    for name, series in zip(observed.names, normalised.T, strict=True):
        pairs = np.count_nonzero(np.isfinite(series[1:] + series[:-1]))
        if pairs > 20 and abs(found := autocorrelation(series, 1)[0]) > max(0.3, 4 / pairs**0.5):
            remarks.warn(
                f"The innovations of {best.name} in {quoted(name)} contradict the model: each has "
                f"a correlation of {found:.2f} with the next, and should have none. The dynamics "
                "miss something, or the model noise is wrong beside the observations' variance."
            )
            break
