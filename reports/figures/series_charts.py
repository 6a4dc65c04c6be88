"""The figures that draw series.csv: curves, histograms, trajectories and maps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from filterbench.metrics.accuracy import variable_label
from filterbench.metrics.catalogue import HISTOGRAMS, SPECTRA
from filterbench.reports.figures.chart import (
    MAX_LINES,
    Axis,
    Chart,
    Field,
    Mark,
    Panel,
    Rule,
    Scale,
    Style,
)
from filterbench.reports.figures.palette import GUIDE, REFERENCE, Palette
from filterbench.scoring.views import ExperimentView, Part
from filterbench.spec.schema.figures import Figure


@dataclass(frozen=True)
class Request:
    """A figure of an experiment, and the entries and diagnostics that it shows."""

    experiment: ExperimentView
    figure: Figure
    parts: Sequence[Part]
    palette: Palette

    @property
    def settings(self) -> dict[str, list[Part]]:
        found: dict[str, list[Part]] = {}
        for part in self.parts:
            found.setdefault(part.setting, []).append(part)
        return found

    def label(self, name: str) -> str:
        return self.experiment.metric(name).label

    def points(self, part: Part, series: str) -> pd.DataFrame | None:
        return self.experiment.curves.get(part.name, {}).get(series)

    def parts_with(self, *series: str) -> list[Part]:
        """Added entries come first, so that they are never the ones left out."""
        found = [p for p in self.parts if any(self.points(p, name) is not None for name in series)]
        return sorted(found, key=lambda part: not part.added)


def _curve(label: str, style: Style, points: pd.DataFrame, series: str) -> Mark:
    x, y, low, high = (points[column].to_numpy() for column in ("x", "value", "low", "high"))
    if series in SPECTRA:
        return Mark("joined", label, style, x, y, low, high)
    return Mark("steps" if series in HISTOGRAMS else "line", label, style, x, y, low, high)


def _axes(request: Request, series: str) -> tuple[Axis, Axis]:
    figure = request.figure
    if series in HISTOGRAMS:
        return Axis(HISTOGRAMS[series].axis), Axis("share", figure.log_y, from_zero=True)
    x = Axis("index" if series in SPECTRA else "cycle", figure.log_x)
    return x, Axis(request.label(series), figure.log_y, from_zero=series == "covariance_rank")


def _guide_lines(series: str) -> list[Rule]:
    if series in HISTOGRAMS:
        return [Rule(*HISTOGRAMS[series].guide, GUIDE)]
    return [Rule("y", 0, "", GUIDE)] if series == "exponents" else []


def curves(request: Request) -> Chart:
    """A panel for each setting and series, with a line for each entry."""
    figure = request.figure
    if sorted(figure.series) == ["rmse", "spread"]:
        return _error_and_spread(request)
    parts = request.parts_with(*figure.series)
    lines = {part.own: part for part in parts}
    styles = request.palette.distinguish(dict(list(lines.items())[:MAX_LINES]))
    panels = []
    for setting, members in request.settings.items():
        for series in figure.series:
            marks = [
                _curve(part.own, styles[part.own], points, series)
                for part in members
                if part.own in styles and (points := request.points(part, series)) is not None
            ]
            if marks:
                panels.append(Panel(setting, *_axes(request, series), marks, _guide_lines(series)))
    means = [
        name in HISTOGRAMS or request.experiment.metric(name).curve_summary == "mean"
        for name in figure.series
    ]
    if all(means):
        summary = "Means"
    elif any(means):
        summary = "Means or medians"
    else:
        summary = "Medians"
    title = ", ".join(map(request.label, figure.series))
    caption = f"{summary} over replicates, with 95% intervals."
    columns = 2 if len(figure.series) == 2 else None
    return Chart(title, caption, panels, columns, truncated=len(lines) > MAX_LINES)


def _error_and_spread(request: Request) -> Chart:
    """These two are read against each other, so each entry gets a panel."""
    panels = []
    for part in request.parts_with("rmse", "spread"):
        styles = {"rmse": request.palette.of(part), "spread": REFERENCE}
        labels = {"rmse": f"RMSE of {part.filter}", "spread": "spread"}
        marks = [
            _curve(labels[series], style, points, series)
            for series, style in styles.items()
            if (points := request.points(part, series)) is not None
        ]
        x, y = _axes(request, "rmse")
        panels.append(Panel(part.name, x, replace(y, label="RMSE and spread"), marks))
    caption = (
        "Medians over replicates, with 95% intervals. A filter that knows its error has a spread "
        "close to it."
    )
    columns = 2 if len(panels) > 4 else 1
    return Chart("Error and spread over time", caption, panels, columns, panel_height=105)


def trajectory(request: Request) -> Chart:
    """A row of panels for each entry, or a column for a single one."""
    parts, panels = request.parts_with("truth_0"), []
    for part in parts:
        looks: dict[str, tuple[Any, str, Style]] = {
            "observation": ("cloud", "observation", Style("#555555")),
            "truth": ("line", "truth", Style()),
            "estimate": ("line", f"estimate of {part.filter}", request.palette.of(part)),
        }
        for index in range(3):
            marks = [
                Mark(*look, points["x"].to_numpy(), points["value"].to_numpy())
                for name, look in looks.items()
                if (points := request.points(part, f"{name}_{index}")) is not None
            ]
            if marks:
                title = part.name if len(parts) > 1 or not index else ""
                variable = variable_label(index, part.spec.state_names)
                panels.append(Panel(title, Axis("cycle"), Axis(variable), marks))
    columns = 1 if len(parts) < 2 else max(len(panels) // len(parts), 1)
    caption = "The last cycles of the first replicate."
    return Chart("Truth, estimate and observations", caption, panels, columns, panel_height=85)


def maps(request: Request) -> Chart:
    """A row for each entry: the truth, the estimate, and their difference."""
    fields = {}
    for part in request.parts_with("map_truth"):
        truth, estimate = (request.points(part, f"map_{name}") for name in ("truth", "estimate"))
        if truth is not None and estimate is not None and len(truth) == len(estimate):
            fields[part.name] = _grid(truth), _grid(estimate)
    states = _symmetric_scale(
        "truth and estimate", "RdBu_r", [truth for truth, _ in fields.values()]
    )
    errors = _symmetric_scale("estimate − truth", "PuOr_r", [e - t for t, e in fields.values()])
    panels = [
        Panel(title, Axis("x"), Axis("y"), image=Field(values, scale))
        for name, (truth, estimate) in fields.items()
        for title, values, scale in (
            ("truth", truth, states),
            (name, estimate, states),
            (f"{name} − truth", estimate - truth, errors),
        )
    ]
    caption = "The last analysis of the first replicate; x and y count the plotted cells."
    return Chart("Truth and estimate", caption, panels, columns=3)


def _grid(points: pd.DataFrame) -> NDArray[Any]:
    return points.pivot(index="y", columns="x", values="value").to_numpy()


def _symmetric_scale(label: str, colours: str, fields: Sequence[NDArray[Any]]) -> Scale:
    sizes = np.abs(np.concatenate([field.ravel() for field in fields] or [np.empty(0)]))
    sizes = sizes[sizes < 1e100]
    limit = float(np.quantile(sizes, 0.995)) if len(sizes) else 0.0
    if limit == 0:
        limit = 1.0
    return Scale(label, colours, -limit, limit)
