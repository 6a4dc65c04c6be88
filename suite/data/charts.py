"""The figures of `assimilate`, for the entry that fits best."""

import numpy as np
import pandas as pd

from filterbench.data.filtering import EntryRun
from filterbench.data.innovations import autocorrelation
from filterbench.data.tables.observations import ObservationTable
from filterbench.metrics.accuracy import variable_label
from filterbench.models.numerics.arrays import Array
from filterbench.reports.figures.chart import Axis, Chart, Mark, Panel, Rule, Style
from filterbench.reports.figures.palette import COLOURS, GUIDE

NAMES = ("estimates", "state", "innovations")
_MOST_PANELS, _MOST_LAGS, _BAND = 4, 30, 1.96
_ESTIMATE, _DATA = Style(COLOURS[0]), Style("#333333")


def charts(best: EntryRun) -> dict[str, Chart]:
    """By their `NAMES`. One with nothing to show is left out."""
    found = zip(NAMES, (_estimates(best), _state(best), _innovations(best)), strict=True)
    return {name: chart for name, chart in found if chart.panels}


def _time_axis(best: EntryRun) -> tuple[str, Array]:
    """A label, and each cycle's place."""
    observed, cycles = best.placed.observed, best.placed.cycles
    label, places = _row_places(observed)
    return label, np.interp(np.arange(cycles[-1] + 1), cycles, places)


def _row_places(observed: ObservationTable) -> tuple[str, Array]:
    times = observed.times
    if times.elapsed is None or np.isnan(times.rounding):
        return "row", np.arange(len(times.labels))
    if not times.are_dates:
        return "time", times.elapsed
    seconds = times.elapsed - times.elapsed[0]
    if isinstance(dates := times.labels, pd.DatetimeIndex) and seconds[-1] > 1e8:
        return "year", np.asarray(dates.year + (dates.day_of_year - 1) / 365.25)
    units = ((86400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))
    size, unit = next((pair for pair in units if seconds[-1] >= 4 * pair[0]), units[-1])
    return f"{unit} since {str(times.labels[0]).removesuffix(' 00:00:00')}", seconds / size


def _caption(best: EntryRun, text: str, count: int, noun: str) -> str:
    assert best.record is not None
    thinned = f" One row in {best.record.stride} is drawn." * (best.record.stride > 1)
    return (
        text + thinned + f" It shows {_MOST_PANELS} of the {count} {noun}." * (count > _MOST_PANELS)
    )


def _banded(label: str, x: Array, means: Array, spreads: Array) -> Mark:
    return Mark(
        "line", label, _ESTIMATE, x, means, means - _BAND * spreads, means + _BAND * spreads
    )


def _estimates(best: EntryRun) -> Chart:
    record, observed, (label, x) = best.record, best.placed.observed, _time_axis(best)
    assert record is not None
    x, values, panels = x[:: record.stride], best.placed.values[:: record.stride], []
    for i, name in enumerate(observed.names[:_MOST_PANELS]):
        means, spreads = record.seen[:, :, i]
        if observed.regressors is not None:  # a row without a value has no H
            means = np.where(np.isnan(values[:, i]), np.nan, means)
        marks = [Mark("cloud", "observation", _DATA, x, values[:, i])]
        marks += [_banded(f"estimate of {best.name}", x, means, spreads)] * bool(
            np.isfinite(means).any()
        )
        panels.append(Panel("", Axis(label), Axis(name), marks))
    text = "The analysis of each observed quantity, with the 95% band of its own error."
    caption = _caption(best, text, len(observed.names), "quantities")
    return Chart("The estimate over the observations", caption, panels, 1, 150)


def _state(best: EntryRun) -> Chart:
    record, (label, x) = best.record, _time_axis(best)
    assert record is not None
    means, spreads = record.means[:: record.stride], record.spreads[:: record.stride]
    size = means.shape[1] - len(best.placed.setting.estimate)
    parameters_first, names = [*range(size, means.shape[1]), *range(size)], best.state_names
    seen = record.seen[0].T[:_MOST_PANELS]
    unseen = [
        i
        for i in parameters_first
        if not any(np.allclose(means[:, i], each, atol=0) for each in seen)
    ]
    panels = [
        Panel(
            "",
            Axis(label),
            Axis(variable_label(i, names)),
            [_banded("", x[:: record.stride], means[:, i], spreads[:, i])],
        )
        for i in unseen[:_MOST_PANELS]
    ]
    caption = _caption(
        best, f"The analysis of {best.name}, with its 95% band.", len(unseen), "variables"
    )
    return Chart("The rest of the state", caption, panels, 1, 110)


def _innovations(best: EntryRun) -> Chart:
    record, names, (label, x) = best.record, best.placed.observed.names, _time_axis(best)
    assert record is not None
    scale = "innovation / its spread" if record.is_normal else "normal score"
    panels = []
    for name, series in zip(names[:_MOST_PANELS], record.normal_scores.T, strict=False):
        if not (count := int(np.isfinite(series).sum())):
            continue
        drawn = np.union1d(
            np.arange(0, len(x), record.stride), np.flatnonzero(abs(series) > 5)[:100]
        )
        dots = [Mark("cloud", "", _ESTIMATE, x[drawn], series[drawn])]
        panels.append(Panel(name, Axis(label), Axis(scale), dots, _limits(_BAND)))
        lags = np.arange(1, min(_MOST_LAGS, max(count // 4, 1)) + 1)
        found = autocorrelation(series[best.placed.cycles], len(lags))
        bars = [
            Mark("points", "", _ESTIMATE, lags, found, np.minimum(found, 0), np.maximum(found, 0))
        ]
        axis = Axis("lag, in rows", ticks=lags[:: -(-len(lags) // 6)].tolist())
        panels.append(Panel(name, axis, Axis("autocorrelation"), bars, _limits(_BAND / count**0.5)))
    text = "If the model is right, 19 points in 20 lie between the dotted lines, on both sides."
    if not record.is_normal:
        text += " A normal score is a value's quantile in its forecast, on the unit normal scale."
    caption = _caption(best, text, len(names), "quantities")
    return Chart(f"The innovations of {best.name}", caption, panels, 2, 130)


def _limits(reach: float) -> list[Rule]:
    return [Rule("y", side * reach, "", GUIDE) for side in (-1, 1)]
