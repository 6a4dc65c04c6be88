"""The figures that an experiment file asks for, and the series that they need."""

from fnmatch import fnmatchcase
from typing import Literal, Self

from pydantic import model_validator

from filterbench.spec.schema.base import Section


class Figure(Section):
    kind: Literal["curves", "histogram", "sweep", "surface", "scores", "cost", "trajectory", "map"]
    """The type of figure."""
    title: str = ""
    entries: list[str] = ["*"]
    """Patterns for the entries and diagnostics to draw. Each setting gets a panel."""
    series: list[str] = []
    """For curves and histograms: the series to draw."""
    metric: str = "rmse"
    """For sweeps, surfaces, scores and cost: the metric to draw."""
    x: str | None = None
    """For sweeps and surfaces: a filter's parameter, or a variable of the settings' grid."""
    y: str | None = None
    """For surfaces: the second parameter or variable."""
    log_x: bool = False
    log_y: bool = False
    x_label: str = ""
    """A label for the x axis, in place of the quantity's name."""
    y_label: str = ""
    """A label for the y axis, in place of the quantity's name."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needs = {
            "curves": ["series"],
            "histogram": ["series"],
            "sweep": ["x"],
            "surface": ["x", "y"],
        }
        for key in needs.get(self.kind, []):
            if not getattr(self, key):
                raise ValueError(f"a figure of kind {self.kind!r} needs {key}")
        return self

    def shows(self, entry: str) -> bool:
        return any(entry == pattern or fnmatchcase(entry, pattern) for pattern in self.entries)

    @property
    def recorded(self) -> list[str]:
        """What a run must record for this figure."""
        return [self.kind] if self.kind in {"trajectory", "map"} else self.series


DEFAULT_FIGURES = {
    "error-and-spread": Figure(kind="curves", series=["rmse", "spread"]),
    "rank-histograms": Figure(kind="histogram", series=["rank_histogram"]),
    "trajectory": Figure(kind="trajectory"),
}
