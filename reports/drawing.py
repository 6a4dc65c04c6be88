"""A chart as an image file: where its title, panels and legend go."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Sequence

import matplotlib.style
import numpy as np
from matplotlib.transforms import Bbox

from filterbench.reports.canvas import LETTER, Canvas
from filterbench.reports.chart import Chart, Panel, Style
from filterbench.reports.panels import draw_panel, draw_scale, left_margin
from filterbench.reports.wording import one_line

_LOOK = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans"],
    "text.parse_math": False,  # a name with dollar signs is text
    "svg.fonttype": "none",
    "svg.hashsalt": "filterbench",  # the same results give the same bytes
    "pdf.fonttype": 42,
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_LINE, _ABOVE, _BELOW, _RIGHT, _SCALE = 14, 19, 36, 18, 44  # in points
_MAX_LEGEND = 48


def draw(chart: Chart, formats: Sequence[str]) -> dict[str, bytes]:
    """The file's content by format."""
    with (
        matplotlib.style.context(["default", _LOOK]),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in SVG, the reader's fonts draw it
        figure, files = _laid_out(chart).figure, {}
        for name in formats:
            content = io.BytesIO()
            figure.savefig(content, format=name, dpi=144, metadata=_UNDATED.get(name))
            files[name] = _compact(content.getvalue()) if name == "svg" else content.getvalue()
    return files


def _compact(svg: bytes) -> bytes:
    """Coordinates to a tenth of a point, and fonts that every reader has."""

    def shorten(element: re.Match[bytes]) -> bytes:
        return re.sub(rb"(?<=\.\d)\d{2,}", b"", element[0]).replace(b" \n", b" ")

    svg = re.sub(rb'<path d="[^"]*"|<use [^>]*>', shorten, svg)
    return svg.replace(b"'DejaVu Sans', sans-serif", b"'DejaVu Sans', Verdana, sans-serif")


def _laid_out(chart: Chart) -> Canvas:
    panels = chart.panels
    left = max(map(left_margin, panels))
    usual = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) or panels[0].has_rows else 3
    columns = 1 if left > 160 else chart.columns or usual
    width = 520 if columns == 1 else 660
    panel_width = width / columns - left - _RIGHT
    tall = chart.panel_height or (220 if len(panels) == 1 else 165 if columns == 2 else 130)
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    heights = [[_height(panel, panel_width, tall) for panel in row] for row in rows]
    title = textwrap.wrap(one_line(chart.title, 240), int(width / 6.8))
    legend = _Legend(panels, width)
    scales = list(dict.fromkeys(panel.image.scale for panel in panels if panel.image))
    head, foot = 10 + _LINE * len(title), legend.height + _SCALE * bool(scales) + 4
    height = head + sum(_ABOVE + max(row) + _BELOW for row in heights) + foot

    canvas = Canvas(width, height)
    for place, line in enumerate(title):
        canvas.text(9, height - 18 - _LINE * place, line, "left", size=10.5, weight=700)
    top = height - head - _ABOVE
    for row, sizes in zip(rows, heights, strict=True):
        for column, (panel, size) in enumerate(zip(row, sizes, strict=True)):
            x = column * width / columns + left
            draw_panel(canvas, panel, Bbox.from_bounds(x, top - size, panel_width, size))
        top -= max(sizes) + _BELOW + _ABOVE
    legend.draw(canvas)
    for place, scale in enumerate(scales):
        middle = width * (place + 0.5) / len(scales)
        draw_scale(canvas, scale, Bbox.from_bounds(middle - 110, 35, 220, 7))
    return canvas


def _height(panel: Panel, width: float, usual: float) -> float:
    if panel.has_rows:
        return _LINE * len(panel.y.categories) + 14
    if panel.image and not panel.x.categories:  # a map keeps its proportions, within reason
        rows, columns = panel.image.values.shape
        return width * min(max(rows / columns, 0.3), 2)
    return max(usual, _LINE * len(panel.y.categories))


class _Legend:
    """One for all panels, in columns along the bottom."""

    def __init__(self, panels: Sequence[Panel], width: float) -> None:
        keys: dict[str, tuple[Style, str]] = {}
        for panel in panels:
            keys |= {mark.label: (mark.style, mark.shape) for mark in panel.marks if mark.label}
            keys |= {rule.label: (rule.style, "line") for rule in panel.rules if rule.label}
        self._keys = [(one_line(label, 70), *key) for label, key in keys.items()][:_MAX_LEGEND]
        self._step = 42 + LETTER * max((len(label) for label, *_ in self._keys), default=0)
        lines = math.ceil(len(self._keys) / max((width - 10) // self._step, 1))
        self._across = math.ceil(len(self._keys) / max(lines, 1))
        self._left, self.height = (width - self._across * self._step) / 2 + 8, _LINE * lines

    def draw(self, canvas: Canvas) -> None:
        for place, (label, style, shape) in enumerate(self._keys):
            line, column = divmod(place, self._across)
            x, y = self._left + column * self._step, self.height - _LINE * line - 3
            if shape in {"line", "steps", "joined"}:
                canvas.line([x, x + 22], [y, y], style)
            if shape not in {"line", "steps"}:
                canvas.line([x + (11 if shape == "joined" else 18)], [y], style, shape)
            canvas.text(x + 27, y - 3, label, "left")
