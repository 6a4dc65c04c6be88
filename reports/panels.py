"""Drawing one panel of a chart."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike, NDArray

from filterbench.reports.axis_ranges import bin_edges, limits_of, positions, ticks_of
from filterbench.reports.canvas import LETTER, Canvas
from filterbench.reports.chart import Axis, Field, Mark, Panel, Scale, Style
from filterbench.reports.wording import one_line

_LABEL_LENGTH = 40
_FRAME, _GRID, _TICK_INK = "#666666", "#e6e6e6", "#444444"


def left_margin(panel: Panel) -> float:
    longest = min(max(map(len, panel.y.categories), default=6), _LABEL_LENGTH)
    return LETTER * longest + (28 if panel.y.label else 14)


class _Ruler:
    """From the values along one axis to points on the canvas."""

    def __init__(self, axis: Axis, limits: tuple[float, float], start: float, end: float) -> None:
        self.axis, self.limits, self.start, self.end = axis, limits, start, end

    def at(self, places: ArrayLike) -> NDArray[Any]:
        low, high = self.limits
        return self.start + (np.asarray(places) - low) * (self.end - self.start) / (high - low)

    def __call__(self, values: ArrayLike) -> NDArray[Any]:
        return self.at(positions(self.axis, values))

    def ticks(self, spacing: float) -> dict[float, str]:
        found = ticks_of(self.axis, self.limits, max(int((self.end - self.start) / spacing), 3))
        return {float(self.at(p)): one_line(label, _LABEL_LENGTH) for p, label in found.items()}


def draw_panel(canvas: Canvas, panel: Panel, box: Bbox) -> None:
    x = _Ruler(panel.x, limits_of(panel, "x"), box.x0, box.x1)
    y = _Ruler(panel.y, limits_of(panel, "y"), box.y0, box.y1)
    longest = min(max(map(len, panel.x.categories), default=7), _LABEL_LENGTH)
    across, up = x.ticks(LETTER * longest + 8), y.ticks(10 if panel.y.categories else 26)
    if panel.image:
        _draw_field(canvas, panel.image, box, x, y)
    elif panel.has_rows:
        canvas.segments([(t, box.y0) for t in across], [(t, box.y1) for t in across], _GRID)
    else:
        canvas.segments([(box.x0, t) for t in up], [(box.x1, t) for t in up], _GRID)
    _draw_frame(canvas, box, across, up)
    middle = (box.x0 + box.x1) / 2
    canvas.text(middle, box.y1 + 6, one_line(panel.title, int(box.width / LETTER) + 8), size=9)
    canvas.text(middle, box.y0 - 26, one_line(panel.x.label, 70))
    side = (box.x0 - left_margin(panel) + 18, (box.y0 + box.y1) / 2)
    canvas.text(*side, one_line(panel.y.label, 70), rotation=90, rotation_mode="anchor")
    for rule in panel.rules:
        if rule.axis == "x":
            canvas.line(x([rule.value] * 2), box.intervaly, rule.style, clip=box)
        else:
            canvas.line(box.intervalx, y([rule.value] * 2), rule.style, clip=box)
    for mark in panel.marks:
        _draw_mark(canvas, mark, box, *((y, x) if panel.has_rows else (x, y)), panel.has_rows)
    _write_names(canvas, panel, box, x, y)


def draw_scale(canvas: Canvas, scale: Scale, box: Bbox) -> None:
    limits = _range_of(scale)
    canvas.image(_colours(np.linspace(*limits, 128)[None], scale), box)
    _draw_frame(canvas, box, _Ruler(Axis(""), limits, box.x0, box.x1).ticks(45), {})
    canvas.text((box.x0 + box.x1) / 2, box.y0 - 26, one_line(scale.label, 70))


def _draw_frame(canvas: Canvas, box: Bbox, across: dict[float, str], up: dict[float, str]) -> None:
    left, bottom, right, top = box.extents
    starts = [(left, bottom)] * 2 + [(t, bottom) for t in across] + [(left, t) for t in up]
    ends = [(right, bottom), (left, top)]
    ends += [(t, bottom - 3) for t in across] + [(left - 3, t) for t in up]
    canvas.segments(starts, ends, _FRAME)
    for place, label in across.items():
        canvas.text(place, bottom - 13, label, color=_TICK_INK)
    for place, label in up.items():
        canvas.text(left - 6, place - 3, label, "right", color=_TICK_INK)


def _draw_mark(
    canvas: Canvas, mark: Mark, box: Bbox, along: _Ruler, measure: _Ruler, sideways: bool
) -> None:
    """Values and their intervals run on the ruler `measure`."""

    def turned(first: ArrayLike, second: ArrayLike) -> tuple[ArrayLike, ArrayLike]:
        return (second, first) if sideways else (first, second)

    given, measured = turned(mark.x, mark.y)
    places, values = along(given), measure(measured)
    low, high = (measure(values * np.nan if end is None else end) for end in (mark.low, mark.high))
    if mark.shape == "steps":
        places = np.repeat(along(bin_edges(given)), 2)[1:-1]
        values, low, high = (np.repeat(each, 2) for each in (values, low, high))
    bounded = np.isfinite(places + values) & (np.isfinite(low) | np.isfinite(high)) & (low < high)
    if bounded.any():
        low, high = (np.clip(end[bounded], measure.start, measure.end) for end in (low, high))
        if mark.shape in {"line", "steps"}:
            canvas.band(places[bounded], low, high, mark.style.colour)
        else:
            starts, ends = (np.column_stack(turned(places[bounded], end)) for end in (low, high))
            canvas.segments(starts, ends, mark.style.colour, "line" if sideways else "rule")
    canvas.line(*turned(places, values), mark.style, mark.shape, clip=box)
    if len(lost := places[values == np.inf]) and mark.shape != "cloud":
        lost = lost if mark.shape in {"joined", "points"} else lost[:1]
        arrowhead = Style(mark.style.colour, marker=">" if sideways else "^")
        canvas.line(*turned(lost, np.full(len(lost), measure.end)), arrowhead, "points")


def _write_names(canvas: Canvas, panel: Panel, box: Bbox, x: _Ruler, y: _Ruler) -> None:
    """Each name goes to the first corner of its point where it covers no other name or point."""
    if not any(mark.names for mark in panel.marks):
        return
    points = [
        (mark.names, x(mark.x)[0], min(y(mark.y)[0], box.y1))
        for mark in panel.marks
        if mark.shape == "points"
    ]
    taken = [(px - 2, py - 2, px + 2, py + 2) for _, px, py in points]
    for names, px, py in points:
        for name in (one_line(name, _LABEL_LENGTH) for name in names):
            width = 0.8 * LETTER * len(name)
            for dx, dy in ((4, 3), (-4 - width, -10), (4, -10), (-4 - width, 3)):
                spot = (px + dx, py + dy, px + dx + width, py + dy + 7)
                inside = box.x0 <= spot[0] and spot[2] <= box.x1 + 12 and box.y0 <= spot[1] < box.y1
                if inside and not any(_overlap(spot, other) for other in taken):
                    taken.append(spot)
                    edge, side = (px + 4, "left") if dx > 0 else (px - 4, "right")
                    canvas.text(edge, py + dy + 1, name, side, size=7)
                    break


def _overlap(a: tuple[float, ...], b: tuple[float, ...]) -> bool:
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


def _range_of(scale: Scale) -> tuple[float, float]:
    return scale.low, max(scale.high, scale.low + 1e-3 * (abs(scale.low) or 1e3 * (not scale.high)))


def _colours(values: NDArray[Any], scale: Scale) -> NDArray[Any]:
    low, high = _range_of(scale)
    shares = np.ma.masked_invalid((values - low) / (high - low))
    return colormaps[scale.colours].with_extremes(bad="#dddddd")(shares, bytes=True)


def _draw_field(canvas: Canvas, field: Field, box: Bbox, x: _Ruler, y: _Ruler) -> None:
    colours = _colours(field.values, field.scale)
    canvas.image(colours, box)
    for row, texts in enumerate(field.texts):
        for column, text in enumerate(texts):
            ink = "white" if colours[row, column, :3] @ np.array([0.3, 0.6, 0.1]) < 130 else "black"
            canvas.text(x(column)[0], y(row)[0] - 3, text, color=ink, size=8)
