"""One panel of a chart, on Matplotlib's Axes."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as MatplotlibAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike, NDArray

from filterbench.reports.figures.chart import Axis, Field, Mark, Panel, Scale, Style
from filterbench.wording import one_line

LETTER_WIDTH = 5.0  # of an average letter, in points
LABEL_LENGTH = 40
_HUGE = 1e30  # a run on its way to infinity; no axis should stretch that far
_SHAPE_STYLES: dict[str, dict[str, Any]] = {
    "line": {"marker": "none"},
    "steps": {"marker": "none"},
    "joined": {"markersize": 4},
    "points": {"markersize": 5, "linestyle": "none"},
    "cloud": {"marker": "o", "markersize": 2.8, "linestyle": "none", "alpha": 0.55},
}


def draw_panel(axes: Axes, panel: Panel) -> dict[str, Artist]:
    """Draw a panel, and return the artists for the legend, by label."""
    width, height = _in_points(axes, axes.bbox.size)
    axes.set(xscale="log" if panel.x.log else "linear", yscale="log" if panel.y.log else "linear")
    axes.set_title(one_line(panel.title, int(width / LETTER_WIDTH) + 8))
    keys: dict[str, Artist] = {}
    for rule in panel.rules:
        across = axes.axvline if rule.axis == "x" else axes.axhline
        value = _plottable(rule.value, getattr(panel, rule.axis))[0]
        keys[rule.label] = across(value, **_line_style(rule.style, "line"))
    for mark in panel.marks:
        x, y = _outline(mark, _plottable(mark.x, panel.x), _plottable(mark.y, panel.y))
        [keys[mark.label]] = axes.plot(x, y, **_line_style(mark.style, mark.shape))
    if panel.image:
        _draw_field(axes, panel.image)
    else:
        axes.grid(axis="x" if panel.has_rows else "y")
        _set_limits(axes, panel)
    for mark in panel.marks:
        _draw_interval(axes, mark, panel)
    longest = min(max(map(len, panel.x.categories), default=7), LABEL_LENGTH)
    _set_ticks(axes.xaxis, panel.x, int(width / (LETTER_WIDTH * longest + 8)))
    _set_ticks(axes.yaxis, panel.y, int(height / (10 if panel.y.categories else 26)))
    _write_names(axes, panel)
    return keys


def colours_of(scale: Scale) -> ScalarMappable:
    # A scale whose two ends coincide is widened a little.
    least_span = 1e-3 * abs(scale.low) if scale.low or scale.high else 1.0
    high = max(scale.high, scale.low + least_span)
    colours = colormaps[scale.colours].with_extremes(bad="#dddddd")
    return ScalarMappable(Normalize(min(scale.low, _HUGE), min(high, 2 * _HUGE)), colours)


def _in_points(axes: Axes, pixels: ArrayLike) -> NDArray[Any]:
    return np.asarray(pixels) * 72 / axes.figure.dpi


def _line_style(style: Style, shape: str) -> dict[str, Any]:
    dashes = (0, style.dashes) if style.dashes else "-"
    return {"color": style.colour, "linestyle": dashes, "marker": style.marker} | _SHAPE_STYLES[
        shape
    ]


def _plottable(values: ArrayLike, axis: Axis) -> NDArray[Any]:
    """Return the values as floats, with NaN for any that the axis cannot show."""
    found = np.atleast_1d(np.asarray(values, dtype=float))
    return np.where((found > (1 / _HUGE if axis.log else -_HUGE)) & (found < _HUGE), found, np.nan)


def _outline(mark: Mark, x: NDArray[Any], *ys: NDArray[Any]) -> list[NDArray[Any]]:
    """Return the points to join. For a histogram, each value is stretched over its bin."""
    if mark.shape != "steps":
        return [x, *ys]
    half = (x[1] - x[0]) / 2 if len(x) > 1 else 0.5
    return [np.add.outer(x, [-half, half]).ravel(), *(np.repeat(y, 2) for y in ys)]


def _set_limits(axes: Axes, panel: Panel) -> None:
    """Intervals widen the view, but one wild bound must not flatten the curves."""
    name = "x" if panel.has_rows else "y"
    axis, span = getattr(panel, name), getattr(axes.dataLim, f"interval{name}")
    ends = [
        _plottable(e, axis) for mark in panel.marks for e in (mark.low, mark.high) if e is not None
    ]
    if ends and np.isfinite(span).all():
        low, high = span
        reach = max(high / low, 4) ** 0.5 if axis.log else max(high - low, abs(high)) / 2
        widest = (low / reach, high * reach) if axis.log else (low - reach, high + reach)
        bounds = np.clip(np.concatenate(ends), *widest)
        axes.update_datalim(np.column_stack([bounds] * 2), name == "x", name == "y")
    axes.margins(0.12 if any(mark.names for mark in panel.marks) else 0.04)
    least_positive_x, least_positive_y = np.ravel(axes.dataLim.minpos)
    if panel.x.categories:
        axes.set_xlim(-0.6, len(panel.x.categories) - 0.4)
    elif panel.x.log and not np.isfinite(least_positive_x):
        axes.set_xlim(1, 10)
    if panel.y.categories:  # the first row is at the top
        axes.set_ylim(len(panel.y.categories) - 0.4, -0.6)
    elif panel.y.log and not np.isfinite(least_positive_y):
        axes.set_ylim(1, 10)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    if panel.y.from_zero and not panel.y.log:
        axes.set_ylim(bottom=0)


def _draw_interval(axes: Axes, mark: Mark, panel: Panel) -> None:
    """Draw a mark's intervals, and an arrowhead at the panel's edge for an infinite value."""
    rows, colour = panel.has_rows, mark.style.colour
    x, y = np.atleast_1d(mark.x), np.atleast_1d(mark.y)
    places, values = (y, x) if rows else (x, y)
    least, most = axes.get_xlim() if rows else axes.get_ylim()
    if mark.low is not None and mark.high is not None:
        bounded = (values < _HUGE) & (np.isfinite(mark.low) | np.isfinite(mark.high))
        low, high = (
            np.where(bounded, np.clip(end, least, most), np.nan) for end in (mark.low, mark.high)
        )
        if mark.shape in {"line", "steps"}:
            band = _outline(mark, places, low, high)
            axes.fill_between(band[0], band[1], band[2], color=colour, alpha=0.18, linewidth=0)
        elif (low < high).any():
            wide, bars = low < high, axes.hlines if rows else axes.vlines
            bars(places[wide], low[wide], high[wide], colour, linewidth=1.2 if rows else 0.7)
    infinite = places[values >= _HUGE]
    if len(infinite) and mark.shape != "cloud":
        if mark.shape in {"line", "steps"}:
            infinite = infinite[:1]
        edge = np.full(len(infinite), most)
        x, y = (edge, infinite) if rows else (infinite, edge)
        axes.plot(x, y, ">" if rows else "^", color=colour, markersize=5, clip_on=False)


def _set_ticks(target: MatplotlibAxis, axis: Axis, max_ticks: int) -> None:
    max_ticks = max(max_ticks, 3)
    target.set_label_text(one_line(axis.label, 70))
    target.set_minor_locator(ticker.NullLocator())
    if axis.slanted:
        names = [one_line(name, 12) for name in axis.categories]
        target.set_ticks(range(len(names)), names, rotation=25, ha="right", rotation_mode="anchor")
        return
    if axis.stacked:
        lines = [[one_line(part, 12) for part in name.rsplit(" ", 1)] for name in axis.categories]
        target.set_ticks(range(len(lines)), ["\n".join(each) for each in lines])
        return
    if axis.categories:
        places = range(0, len(axis.categories), math.ceil(len(axis.categories) / max_ticks))
        target.set_ticks(places, [one_line(axis.categories[i], LABEL_LENGTH) for i in places])
        return
    low, high = target.get_view_interval()
    if axis.ticks:
        target.set_major_locator(ticker.FixedLocator(list(axis.ticks)))
    elif axis.log and (decades := math.log10(high / low)) > 0.9:
        multiples = _log_multiples(decades, max_ticks)
        target.set_major_locator(ticker.LogLocator(subs=multiples, numticks=max(max_ticks, 5)))
    else:
        steps = [1, 2, 5, 10]
        target.set_major_locator(ticker.MaxNLocator(min(max_ticks, 7), steps=steps, min_n_ticks=3))
    target.set_major_formatter(ticker.StrMethodFormatter("{x:.9g}"))


def _log_multiples(decades: float, max_ticks: int) -> tuple[int, ...]:
    """Return the multiples of each power of ten that get a tick."""
    if 3 * decades <= max_ticks + 1:
        return (1, 2, 5)
    return (1, 3) if decades < 2.5 else (1,)


def _write_names(axes: Axes, panel: Panel) -> None:
    """Each name goes to the first corner of its point where it covers no other name or point."""
    if not any(mark.names for mark in panel.marks):
        return
    top, frame = axes.get_ylim()[1], Bbox(_in_points(axes, axes.bbox.get_points()))
    marks = [mark for mark in panel.marks if mark.shape == "points"]
    places = [(np.ravel(mark.x)[0], min(np.ravel(mark.y)[0], top)) for mark in marks]
    points = _in_points(axes, axes.transData.transform(places))
    taken = [Bbox([point - 2, point + 2]) for point in points]
    for mark, place, (x, y) in zip(marks, places, points, strict=True):
        for name in (one_line(name, LABEL_LENGTH) for name in mark.names):
            width = 0.8 * LETTER_WIDTH * len(name)
            for dx, dy in ((4, 3), (-4, -10), (4, -10), (-4, 3)):
                left = x + dx if dx > 0 else x + dx - width
                spot = Bbox.from_bounds(left, y + dy, width, 7)
                inside = frame.contains(spot.x0, spot.y0) and spot.x1 <= frame.x1 + 12
                if inside and not spot.count_overlaps(taken):
                    taken.append(spot)
                    look: Any = {"ha": "left" if dx > 0 else "right", "size": 7}
                    axes.annotate(name, place, (dx, dy + 1), textcoords="offset points", **look)
                    break


def _draw_field(axes: Axes, field: Field) -> None:
    values = np.ma.masked_where(~(np.abs(field.values) < _HUGE), field.values)
    colours = colours_of(field.scale).to_rgba(values)
    axes.imshow(colours, origin="lower", aspect="auto", interpolation="nearest")
    for row, texts in enumerate(field.texts):
        for column, text in enumerate(texts):
            ink = "white" if colours[row, column, :3] @ [0.3, 0.6, 0.1] < 0.51 else "black"
            axes.text(column, row, text, color=ink, size=8, ha="center", va="center")
