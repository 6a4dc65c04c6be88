"""A sheet to draw on, in points from its lower left corner.

Matplotlib's artists go straight onto the figure. Building and measuring Axes, with an object for
every tick, would more than double the drawing time.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox, TransformedBbox
from numpy.typing import ArrayLike, NDArray

from filterbench.reports.chart import Style

LETTER = 5.0  # the usual width of one at the usual size
_LOOKS: dict[str, dict[str, Any]] = {
    "joined": {"markersize": 4},
    "points": {"markersize": 5, "linestyle": "none"},
    "cloud": {"marker": "o", "markersize": 2.8, "linestyle": "none", "alpha": 0.55},
    "rule": {"marker": "none", "linewidth": 0.7},
}


class Canvas:
    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure((width / 72, height / 72), dpi=72)
        self._points = Affine2D().scale(1 / 72) + self.figure.dpi_scale_trans

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        style: Style,
        shape: str = "line",
        clip: Bbox | None = None,
    ) -> None:
        dashes = (0, style.dashes) if style.dashes else "-"
        usual: dict[str, Any] = {
            "color": style.colour,
            "linestyle": dashes,
            "linewidth": 1.2,
            "markeredgewidth": 0,
        }
        look = {"marker": style.marker} | _LOOKS[shape] if shape in _LOOKS else {}
        line = Line2D(x, y, transform=self._points, **(usual | look))
        if clip is not None:
            line.set_clip_box(TransformedBbox(clip, self._points))
        self.figure.add_artist(line)

    def segments(
        self, starts: ArrayLike, ends: ArrayLike, colour: str, shape: str = "rule"
    ) -> None:
        """Many straight lines as one artist. `starts` and `ends` are (segments, 2)."""
        first, last = np.reshape(starts, (-1, 2)), np.reshape(ends, (-1, 2))
        x, y = np.stack([first, last, np.nan * first], axis=1).reshape(-1, 2).T
        self.line(x, y, Style(colour), shape)

    def band(self, x: NDArray[Any], low: NDArray[Any], high: NDArray[Any], colour: str) -> None:
        outline = np.column_stack([np.append(x, x[::-1]), np.append(low, high[::-1])])
        self.figure.add_artist(
            Polygon(outline, color=colour, alpha=0.18, linewidth=0, transform=self._points)
        )

    def image(self, colours: NDArray[Any], box: Bbox) -> None:
        image = BboxImage(
            TransformedBbox(box, self._points), origin="lower", interpolation="nearest"
        )
        image.set_data(colours)
        self.figure.add_artist(image)

    def text(self, x: float, y: float, text: str, side: str = "center", **look: Any) -> None:
        """`y` is that of the baseline."""
        if text:
            self.figure.add_artist(Text(x, y, text, ha=side, transform=self._points, **look))
