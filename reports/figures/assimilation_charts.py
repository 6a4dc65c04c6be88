"""The figures of `assimilate`: one entry's estimates and innovations over time."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.reports.figures.chart import Axis, Chart, Mark, Panel, Rule, Style
from filterbench.reports.figures.palette import COLOURS, GUIDE

CHART_NAMES = ("estimates", "state", "innovations")
MOST_PANELS = 4
_BAND = 1.96  # standard deviations, which hold 95% of a normal law
_OUTLIER, _MOST_OUTLIERS = 5, 100  # innovations past this are drawn even between the strides
_MOST_TICKS = 6
_ESTIMATE, _DATA = Style(COLOURS[0]), Style("#333333")


class Estimate(NamedTuple):
    """The analysis of one variable or observed quantity. Each array is (drawn cycles,)."""

    label: str
    means: Array
    spreads: Array


class Quantity(NamedTuple):
    """One observed quantity."""

    analysis: Estimate
    observations: Array
    """(cycles,), with NaN where there is none."""
    innovations: Array
    """(cycles,), on the unit normal scale, with NaN where there is none."""
    autocorrelation: Array
    """That of the innovations, at the lags from 1."""


@dataclass(frozen=True, eq=False)
class EntrySeries:
    """What is drawn of one entry."""

    entry: str
    time_label: str
    times: Array
    """(cycles,)"""
    stride: int
    """One cycle in so many is drawn."""
    quantities: list[Quantity]
    """The first `MOST_PANELS` of the `quantity_count` that are observed."""
    quantity_count: int
    variables: list[Estimate]
    """The state variables that no quantity shows."""
    has_normal_forecasts: bool


def assimilation_charts(series: EntrySeries) -> dict[str, Chart]:
    """Return the charts by their `CHART_NAMES`. One with nothing to show is left out."""
    charts = (_estimates_chart(series), _state_chart(series), _innovations_chart(series))
    return {name: chart for name, chart in zip(CHART_NAMES, charts, strict=True) if chart.panels}


def _caption(series: EntrySeries, text: str, count: int, noun: str) -> str:
    if series.stride > 1:
        text += f" One row in {series.stride} is drawn."
    if count > MOST_PANELS:
        text += f" It shows {MOST_PANELS} of the {count} {noun}."
    return text


def _line_with_band(label: str, x: Array, estimate: Estimate) -> Mark:
    means, half_width = estimate.means, _BAND * estimate.spreads
    return Mark("line", label, _ESTIMATE, x, means, means - half_width, means + half_width)


def _estimates_chart(series: EntrySeries) -> Chart:
    x, panels = series.times[:: series.stride], []
    for quantity in series.quantities:
        analysis = quantity.analysis
        marks = [Mark("cloud", "observation", _DATA, x, quantity.observations[:: series.stride])]
        if np.isfinite(analysis.means).any():
            marks.append(_line_with_band(f"estimate of {series.entry}", x, analysis))
        panels.append(Panel("", Axis(series.time_label), Axis(analysis.label), marks))
    text = "The analysis of each observed quantity, with the 95% band of its own error."
    caption = _caption(series, text, series.quantity_count, "quantities")
    return Chart("The estimate over the observations", caption, panels, 1, 150)


def _state_chart(series: EntrySeries) -> Chart:
    x = series.times[:: series.stride]
    panels = [
        Panel("", Axis(series.time_label), Axis(variable.label), [_line_with_band("", x, variable)])
        for variable in series.variables[:MOST_PANELS]
    ]
    text = f"The analysis of {series.entry}, with its 95% band."
    caption = _caption(series, text, len(series.variables), "variables")
    return Chart("The rest of the state", caption, panels, 1, 110)


def _innovations_chart(series: EntrySeries) -> Chart:
    panels = []
    for quantity in series.quantities:
        if np.isfinite(quantity.innovations).any():
            panels += [_innovations_panel(series, quantity), _autocorrelation_panel(quantity)]
    text = "If the model is right, 19 points in 20 lie between the dotted lines, on both sides."
    if not series.has_normal_forecasts:
        text += " A normal score is a value's quantile in its forecast, on the unit normal scale."
    caption = _caption(series, text, series.quantity_count, "quantities")
    return Chart(f"The innovations of {series.entry}", caption, panels, 2, 130)


def _innovations_panel(series: EntrySeries, quantity: Quantity) -> Panel:
    innovations = quantity.innovations
    outliers = np.flatnonzero(np.abs(innovations) > _OUTLIER)[:_MOST_OUTLIERS]
    drawn = np.union1d(np.arange(0, len(innovations), series.stride), outliers)
    dots = [Mark("cloud", "", _ESTIMATE, series.times[drawn], innovations[drawn])]
    scale = "innovation / its spread" if series.has_normal_forecasts else "normal score"
    name = quantity.analysis.label
    return Panel(name, Axis(series.time_label), Axis(scale), dots, _limits(_BAND))


def _autocorrelation_panel(quantity: Quantity) -> Panel:
    heights = quantity.autocorrelation
    lags = np.arange(1, len(heights) + 1)
    lows, highs = np.minimum(heights, 0), np.maximum(heights, 0)
    bars = [Mark("points", "", _ESTIMATE, lags, heights, lows, highs)]
    axis = Axis("lag, in rows", ticks=lags[:: math.ceil(len(lags) / _MOST_TICKS)].tolist())
    limits = _limits(_BAND / int(np.isfinite(quantity.innovations).sum()) ** 0.5)
    return Panel(quantity.analysis.label, axis, Axis("autocorrelation"), bars, limits)


def _limits(height: float) -> list[Rule]:
    return [Rule("y", -height, "", GUIDE), Rule("y", height, "", GUIDE)]
