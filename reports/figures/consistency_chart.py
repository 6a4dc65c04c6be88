"""The figure of NIS and NEES over time, and of how far each log lies from our replay."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.reports.figures.chart import Axis, Chart, Mark, Panel, Rule, Style
from filterbench.reports.figures.palette import COLOURS, GUIDE

CONSISTENCY_CHART = "consistency"
MOST_ENTRIES = 4


class Curve(NamedTuple):
    entry: str
    times: Array
    values: Array
    low: Array | None = None
    """With `high`, the 95% band that holds for independent terms."""
    high: Array | None = None


@dataclass(frozen=True, eq=False)
class ConsistencySeries:
    entries: list[str]
    """Those that are drawn, of the `entry_count` that completed."""
    entry_count: int
    time_label: str
    width: int
    """The number of rows over which the NIS and the NEES are averaged."""
    nis: list[Curve]
    nees: list[Curve]
    mean_gaps: list[Curve]
    std_gaps: list[Curve]
    reference: str


def consistency_chart(series: ConsistencySeries) -> dict[str, Chart]:
    """Return the chart by its name, or nothing if it would be empty."""
    panels = []
    for title, label, curves in (
        ("NIS", "per degree of freedom", series.nis),
        ("NEES", "per degree of freedom", series.nees),
        (f"Gap of the mean from {series.reference}", "standard deviations", series.mean_gaps),
        (f"Gap of the spread from {series.reference}", "standard deviations", series.std_gaps),
    ):
        if not (marks := [_line(series, c) for c in curves if np.isfinite(c.values).any()]):
            continue
        if curves is series.nis:
            times, edges = curves[0].times, (curves[0].low, curves[0].high)
            marks += [Mark("line", "", GUIDE, times, edge) for edge in edges if edge is not None]
        is_ratio = curves[0].low is not None
        axis = Axis(label, log=is_ratio, from_zero=not is_ratio)
        rules = [Rule("y", 1.0, "", Style("#888888"))] if is_ratio else []
        panels.append(Panel(title, Axis(series.time_label), axis, marks, rules))
    caption = (
        f"NIS and NEES are means over {series.width} rows, and should be near 1. Of the NIS, 19 "
        "points in 20 should lie between the dotted lines. The NEES scatters more, as successive "
        "errors are correlated."
    )
    if series.reference:
        caption += " A gap is the largest over the variables."
    if series.entry_count > len(series.entries):
        caption += f" It shows {len(series.entries)} of the {series.entry_count} entries."
    chart = Chart("Consistency over time", caption, panels, 1, 110)
    return {CONSISTENCY_CHART: chart} if panels else {}


def _line(series: ConsistencySeries, curve: Curve) -> Mark:
    style = Style(COLOURS[series.entries.index(curve.entry)])
    values = np.where(np.isfinite(curve.values), curve.values, np.nan)
    return Mark("line", curve.entry, style, curve.times, values)
