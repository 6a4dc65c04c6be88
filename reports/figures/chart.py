"""A figure as plain data: what the kinds of figure decide, and all that drawing needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import ArrayLike, NDArray

MAX_PANELS = 12
MAX_LINES = 12
MAX_ROWS = 60


@dataclass(frozen=True)
class Style:
    """How a curve or a point looks. `dashes` are the lengths of dashes and gaps, in turn."""

    colour: str = "#222222"
    dashes: tuple[float, ...] = ()
    marker: str = "o"


@dataclass(frozen=True)
class Mark:
    """A curve or a set of points. `low` and `high` bound y; in a panel of rows they bound x."""

    shape: Literal["line", "steps", "joined", "points", "cloud"]
    label: str
    """For the legend; empty for none."""
    style: Style
    x: ArrayLike
    y: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    names: Sequence[str] = ()
    """Written beside the points."""


@dataclass(frozen=True)
class Rule:
    """A reference line across the panel, where `axis` has this value."""

    axis: Literal["x", "y"]
    value: float
    label: str
    style: Style


@dataclass(frozen=True)
class Scale:
    """A colour scale. `colours` names a Matplotlib colour map, which spans `low` to `high`."""

    label: str
    colours: str
    low: float
    high: float


@dataclass(frozen=True)
class Field:
    """A heat map. `texts`, if given, are written into its cells."""

    values: NDArray[Any]
    """(rows, columns), the first row at the bottom."""
    scale: Scale
    texts: Sequence[Sequence[str]] = ()


@dataclass
class Axis:
    """One axis of a panel. It is numeric unless it has `categories`."""

    label: str
    log: bool = False
    categories: Sequence[str] = ()
    """The names of the positions 0, 1, …"""
    ticks: Sequence[float] = ()
    from_zero: bool = False
    slanted: bool = False
    """Whether the names of the categories are rotated, so that all of them fit."""
    stacked: bool = False
    """Whether each name has its last word on a second line, for the same reason."""


@dataclass
class Panel:
    """One pair of axes, with its curves, reference lines and any heat map."""

    title: str
    x: Axis
    y: Axis
    marks: list[Mark] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    image: Field | None = None

    @property
    def labels(self) -> list[str]:
        """The labels that the legend shows."""
        found = [mark.label for mark in self.marks] + [rule.label for rule in self.rules]
        return list(filter(None, found))

    @property
    def has_rows(self) -> bool:
        """Whether values run from left to right, in a row for each name."""
        return bool(self.y.categories) and self.image is None


@dataclass
class Chart:
    """A whole figure. The layout is chosen when it is drawn, unless it is given here."""

    title: str
    caption: str
    panels: list[Panel]
    columns: int | None = None
    panel_height: float | None = None
    """In points."""
    truncated: bool = False
    """Whether some entries or panels were left out because they do not fit."""
    width: float | None = None
    """In points."""
