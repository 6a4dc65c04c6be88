"""The figures of a run: those that its files ask for, and always `scores` and `cost`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from filterbench.reports.figures import score_charts, series_charts
from filterbench.reports.figures.chart import MAX_PANELS, Chart
from filterbench.reports.figures.palette import Palette
from filterbench.reports.figures.series_charts import Request
from filterbench.scoring.views import ExperimentView, Part, RunView
from filterbench.spec.schema.figures import Figure
from filterbench.wording import capitalise

KINDS: dict[str, Callable[[Request], Chart]] = {
    "curves": series_charts.curves,
    "histogram": series_charts.curves,
    "trajectory": series_charts.trajectory,
    "map": series_charts.maps,
    "scores": score_charts.scores,
    "cost": score_charts.cost,
    "sweep": score_charts.sweep,
    "surface": score_charts.surface,
}


def charts(run: RunView) -> dict[str, dict[str, Chart]]:
    """Return every chart of a run, by experiment and then by the figure's name.

    A chart with nothing to show has no panels, and its caption says why.
    """
    wanted = [
        (experiment, name, figure, _parts_shown(experiment, figure))
        for experiment in run.experiments.values()
        for name, figure in _figures_of(experiment).items()
    ]
    palette = Palette([part.filter for part in parts if part.is_entry] for *_, parts in wanted)
    found: dict[str, dict[str, Chart]] = {name: {} for name in run.experiments}
    for experiment, name, figure, parts in wanted:
        with np.errstate(all="ignore"):
            found[experiment.name][name] = _chart(Request(experiment, figure, parts, palette))
    return found


def _figures_of(experiment: ExperimentView) -> dict[str, Figure]:
    figures: dict[str, Figure] = dict(experiment.spec.figures)
    if experiment.entries:
        figures.setdefault("scores", Figure(kind="scores"))
        figures.setdefault("cost", Figure(kind="cost"))
    return figures


def _parts_shown(experiment: ExperimentView, figure: Figure) -> list[Part]:
    return [part for name, part in experiment.parts.items() if figure.shows(name)]


def _chart(request: Request) -> Chart:
    figure = request.figure
    if figure.kind not in KINDS:
        return Chart(figure.title, f"this release knows no figure of kind {figure.kind!r}.", [])
    chart = KINDS[figure.kind](request)
    max_panels = 2 * MAX_PANELS if figure.kind == "map" else MAX_PANELS
    panels, caption = chart.panels[:max_panels], chart.caption
    for panel in panels:
        panel.x.label = figure.x_label or panel.x.label
        panel.y.label = figure.y_label or panel.y.label
    if chart.truncated or len(chart.panels) > max_panels:
        caption += " Not everything fits; choose what to show with the figure's `entries`."
    if not panels:
        needs = [*figure.series, *filter(None, [figure.x, figure.y])] or [figure.metric]
        needed = "states" if figure.kind in {"trajectory", "map"} else ", ".join(needs)
        caption = f"no entry of this run that matches {', '.join(figure.entries)} has {needed}."
    title = figure.title or capitalise(chart.title)
    return replace(chart, title=title, caption=caption, panels=panels)
