"""A chart as a Matplotlib figure, and as image files."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from filterbench.reports.figures.chart import Chart, Panel
from filterbench.reports.figures.panels import LABEL_LENGTH, LETTER_WIDTH, colours_of, draw_panel
from filterbench.wording import one_line

_STYLE = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans"],
    "text.parse_math": False,  # a name with dollar signs is text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#666666",
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # or else Matplotlib measures each title's place, which is slow
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.2,
    "lines.markeredgewidth": 0,
    "svg.fonttype": "none",
    "svg.hashsalt": "filterbench",  # the same results give the same bytes
    "pdf.fonttype": 42,
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_LINE, _ABOVE, _BELOW, _RIGHT, _SCALE = 14, 19, 36, 18, 44  # in points
_MAX_LEGEND = 48


class _NotebookFigure(Figure):
    """A figure that a notebook can show even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return _render(self, "png")


@contextmanager
def _house_style() -> Iterator[None]:
    with (
        matplotlib.style.context(["default", _STYLE]),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in SVG, the reader's fonts draw it
        yield


def draw(chart: Chart, formats: Sequence[str]) -> dict[str, bytes]:
    """Return the content of an image file of the chart for each format, such as "svg"."""
    figure = as_figure(chart)
    files = {name: _render(figure, name) for name in formats}
    return {name: _compact(file) if name == "svg" else file for name, file in files.items()}


def _render(figure: Figure, suffix: str) -> bytes:
    content = io.BytesIO()
    with _house_style():
        figure.savefig(content, format=suffix, dpi=144, metadata=_UNDATED.get(suffix))
    return content.getvalue()


def _compact(svg: bytes) -> bytes:
    """Round coordinates to a tenth of a point, and name a font that every reader has."""

    def shorten(element: re.Match[bytes]) -> bytes:
        return re.sub(rb"(?<=\.\d)\d{2,}", b"", element[0]).replace(b" \n", b" ")

    svg = re.sub(rb'<path d="[^"]*"|<use [^>]*>', shorten, svg)
    return svg.replace(b"'DejaVu Sans', sans-serif", b"'DejaVu Sans', Verdana, sans-serif")


@_house_style()
def as_figure(chart: Chart) -> Figure:
    """Draw a chart as a Matplotlib figure.

    Margins are estimated from the length of the text, as a layout engine would treble the time.
    """
    panels = chart.panels
    left = max(map(_left_margin, panels))
    columns = 1 if left > 160 else chart.columns or _usual_columns(panels)
    width = chart.width or (520 if columns == 1 else 660)
    panel_width = width / columns - left - _RIGHT
    usual_height = chart.panel_height or _usual_height(len(panels), columns)
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    heights = [[_height(panel, panel_width, usual_height) for panel in row] for row in rows]
    title = textwrap.wrap(one_line(chart.title, 240), int(width / 6.8))
    labels = [label for panel in panels for label in panel.labels]
    labels = list(dict.fromkeys(labels))[:_MAX_LEGEND]
    legend_columns = max(
        int(width // (46 + LETTER_WIDTH * min(max(map(len, labels), default=0), 70))), 1
    )
    legend_rows = math.ceil(len(labels) / legend_columns)
    scales = list(dict.fromkeys(panel.image.scale for panel in panels if panel.image))
    head = 10 + _LINE * len(title)
    foot = 6 + _LINE * legend_rows + (_SCALE if scales else 0)
    height = head + sum(_ABOVE + max(row) + _BELOW for row in heights) + foot
    figure = _NotebookFigure((width / 72, height / 72))
    legend_handles: dict[str, Artist] = {}

    def box(
        x: float, y: float, box_width: float, box_height: float
    ) -> tuple[float, float, float, float]:
        return x / width, y / height, box_width / width, box_height / height

    corner = {"x": 9 / width, "y": 1 - 9 / height, "ha": "left"}
    figure.suptitle("\n".join(title), fontsize=10.5, fontweight="bold", **corner)
    top = height - head - _ABOVE
    for row, sizes in zip(rows, heights, strict=True):
        for column, (panel, size) in enumerate(zip(row, sizes, strict=True)):
            place = box(column * width / columns + left, top - size, panel_width, size)
            axes = figure.add_axes(place)
            legend_handles |= draw_panel(axes, panel)
            axes.xaxis.set_label_coords(0.5, -19 / size)
            axes.yaxis.set_label_coords((20 - _left_margin(panel)) / panel_width, 0.5)
        top -= max(sizes) + _BELOW + _ABOVE
    if labels:
        handles, names = (
            [legend_handles[label] for label in labels],
            [one_line(each, 70) for each in labels],
        )
        legend = figure.legend(
            handles,
            ["-"] * len(names),
            loc="lower center",
            ncols=math.ceil(len(names) / legend_rows),
            frameon=False,
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)  # `legend` itself would drop a name that begins with _
    for index, scale in enumerate(scales):
        bar = figure.add_axes(box(width * (index + 0.5) / len(scales) - 110, 35, 220, 7))
        label = one_line(scale.label, 70)
        figure.colorbar(colours_of(scale), bar, orientation="horizontal", label=label)
    return figure


def _usual_columns(panels: Sequence[Panel]) -> int:
    if len(panels) == 1:
        return 1
    return 2 if len(panels) in (2, 4) or panels[0].has_rows else 3


def _usual_height(panels: int, columns: int) -> float:
    if panels == 1:
        return 220
    return 165 if columns == 2 else 130


def _left_margin(panel: Panel) -> float:
    longest = min(max(map(len, panel.y.categories), default=6), LABEL_LENGTH)
    return LETTER_WIDTH * longest + (28 if panel.y.label else 16)


def _height(panel: Panel, width: float, usual: float) -> float:
    if panel.has_rows:
        return _LINE * len(panel.y.categories) + 14
    if panel.image and not panel.x.categories:  # a map keeps its proportions, within reason
        rows, columns = panel.image.values.shape
        return width * min(max(rows / columns, 0.3), 2)
    return max(usual, _LINE * len(panel.y.categories))
