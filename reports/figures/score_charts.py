"""The figures that draw scores.csv: scores by replicate, cost, sweeps and surfaces."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from filterbench.reports.figures.chart import (
    MAX_LINES,
    MAX_ROWS,
    Axis,
    Chart,
    Field,
    Mark,
    Panel,
    Rule,
    Scale,
    Style,
)
from filterbench.reports.figures.series_charts import Request
from filterbench.scoring.views import Part
from filterbench.wording import assignments, number

_MAX_DOTS = 64
_MAX_NAMED = 24  # among more points, only the front and added entries are named
_WIDE = 8  # values that differ by more than this factor get a logarithmic axis
_MAX_WRITTEN_CELLS = 120


def _entries_with(parts: Sequence[Part], metric: str) -> list[Part]:
    """The entries that report the metric, best first."""
    found = [p for p in parts if p.is_entry and not math.isnan(p.estimate(metric).value)]
    return sorted(found, key=lambda part: part.estimate(metric).value)


def _summary_name(request: Request) -> str:
    return f"{request.experiment.metric(request.figure.metric).summary.capitalize()}s"


def _is_wide(values: Any) -> bool:
    finite = np.asarray(values)[np.isfinite(values)]
    return bool(len(finite) and 0 < _WIDE * finite.min() < finite.max())


def scores(request: Request) -> Chart:
    """A row for each entry, with a dot for each replicate."""
    metric, panels, truncated = request.figure.metric, [], False
    for setting, parts in request.settings.items():
        ranked = _entries_with(parts, metric)
        shown = [part for place, part in enumerate(ranked) if place < MAX_ROWS or part.added]
        if not shown:
            continue
        truncated |= len(shown) < len(ranked)
        marks = [
            mark
            for row, part in enumerate(shown)
            for mark in _row(part, row, metric, request.palette.of(part))
        ]
        bounds = {p.own: p for p in parts if not p.is_entry and p.estimate(metric).value > 0}
        rules = [
            Rule("x", bounds[name].estimate(metric).value, name, style)
            for name, style in request.palette.distinguish(bounds).items()
        ]
        log = request.figure.log_x or _is_wide(np.concatenate([p.values(metric) for p in shown]))
        rows = Axis("", categories=[_row_name(part) for part in shown])
        panels.append(Panel(setting, Axis(request.label(metric), log), rows, marks, rules))
    caption = (
        f"{_summary_name(request)} with 95% intervals, over a dot for each replicate (at most "
        f"{_MAX_DOTS}, spread evenly from the best to the worst). Diverged runs are counted as ∞."
    )
    title = f"{request.label(metric)} of each replicate"
    return Chart(title, caption, panels, truncated=truncated)


def _row(part: Part, row: int, metric: str, style: Style) -> list[Mark]:
    values = np.sort(part.values(metric))
    values = values[
        np.linspace(0, len(values) - 1, min(len(values), _MAX_DOTS)).round().astype(int)
    ]
    jitter = 0.6 * (np.arange(len(values)) * 0.618 % 1 - 0.5)  # the golden ratio spreads evenly
    value, low, high = part.estimate(metric)
    return [
        Mark("cloud", "", style, values, row + jitter),
        Mark("points", "", Style(), [value], [row], [low], [high]),
    ]


def _row_name(part: Part) -> str:
    diverged = part.diverged.sum()
    return f"{part.own} ({diverged} ∞)" if diverged else part.own


def pareto_front(points: Sequence[tuple[float, float]]) -> list[int]:
    """The places of the (cost, error) points that no other beats in both, cheapest first."""
    front: list[int] = []
    for place in sorted(range(len(points)), key=points.__getitem__):
        if points[place][1] < (points[front[-1]][1] if front else math.inf):
            front.append(place)
    return front


def cost(request: Request) -> Chart:
    """Accuracy against time, with the entries that no other beats in both."""
    metric, panels = request.figure.metric, []
    for setting, parts in request.settings.items():
        timed = [
            p for p in _entries_with(parts, metric) if p.estimate("seconds_per_cycle").value > 0
        ]
        points = [(1e6 * p.estimate("seconds_per_cycle")[0], p.estimate(metric)[0]) for p in timed]
        if not (front := pareto_front(points)):
            continue
        corners = np.repeat([points[place] for place in front], 2, axis=0)
        staircase = Style("#888888")
        marks = [Mark("line", "Pareto front", staircase, corners[1:, 0], corners[:-1, 1])]
        notable = [part.added or place in front for place, part in enumerate(timed)]
        for place in sorted(range(len(timed)), key=lambda place: not notable[place]):
            part, (x, y) = timed[place], points[place]
            _, low, high = part.estimate(metric)
            names = [part.own] if notable[place] or len(timed) <= _MAX_NAMED else []
            style = request.palette.of(part)
            marks.append(Mark("points", part.filter, style, [x], [y], [low], [high], names))
        log = request.figure.log_y or _is_wide([y for _, y in points])
        x_axis = Axis("time per cycle (µs)", log=True)
        panels.append(Panel(setting, x_axis, Axis(request.label(metric), log), marks))
    caption = (
        f"{_summary_name(request)} with 95% intervals. No entry is both faster and more "
        "accurate than one on the front."
    )
    if any(part.reused for part in request.parts):
        caption += " Some times were reused from an earlier run."
    return Chart("Accuracy against cost", caption, panels)


def _coordinates(part: Part) -> dict[str, Any]:
    return part.parameters | part.spec.variables


def _families(parts: Sequence[Part], axes: Sequence[str]) -> dict[str, list[Part]]:
    """By label, the groups of entries that differ only along the axes, or in step with them."""
    groups: dict[str, list[Part]] = {}
    for part in parts:
        over_settings = all(axis in part.spec.variables for axis in axes)
        groups.setdefault(part.own if over_settings else part.filter, []).append(part)
    families: dict[str, list[Part]] = {}
    for name, members in groups.items():
        points = [_coordinates(part) for part in members]
        if not any(axis in members[0].spec.variables for axis in axes):
            points = [part.parameters | {"setting": part.setting} for part in members]

        keys = dict.fromkeys(key for point in points for key in point)
        free = [
            key
            for key in keys
            if _count_distinct(points, [*axes, key]) > _count_distinct(points, axes)
        ]
        for part, point in zip(members, points, strict=True):
            rest = assignments({key: point[key] for key in free if key in point})
            families.setdefault(f"{name}, {rest}" if rest else name, []).append(part)
    return families


def _count_distinct(points: Sequence[dict[str, Any]], keys: Sequence[str]) -> int:
    return len({repr([point.get(key) for key in keys]) for point in points})


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _levels(parts: Sequence[Part], axis: str) -> list[Any]:
    """The values that an axis takes; numbers in order."""
    found: list[Any] = []
    for part in parts:
        if (value := _coordinates(part)[axis]) not in found:
            found.append(value)
    return sorted(found) if all(map(_is_number, found)) else found


def sweep(request: Request) -> Chart:
    """A metric against one variable. An entry that lacks the variable is a level line."""
    figure, key = request.figure, request.figure.x or ""
    entries = [part for part in request.parts if part in _entries_with([part], figure.metric)]
    over_settings = any(key in part.spec.variables for part in entries)
    groups = {"": entries} if over_settings else request.settings
    panels, truncated = [], False
    for setting, members in groups.items():
        parts = [part for part in members if part in entries]
        swept = [part for part in parts if key in _coordinates(part)]
        if not swept:
            continue
        families, levels = _families(swept, [key]), _levels(swept, key)
        fixed = {part.name: part for part in parts if part not in swept}
        lines = {label: family[0] for label, family in families.items()} | fixed
        truncated |= len(lines) > MAX_LINES
        numeric = all(map(_is_number, levels))
        x = Axis(request.label(key), categories=[str(level) for level in levels])
        if numeric:
            x = Axis(request.label(key), figure.log_x, ticks=levels if len(levels) <= 8 else ())
        panel = Panel(setting, x, Axis(request.label(figure.metric), figure.log_y))
        for label, style in request.palette.distinguish(
            dict(list(lines.items())[:MAX_LINES])
        ).items():
            if label in fixed:
                panel.rules.append(Rule("y", fixed[label].estimate(figure.metric)[0], label, style))
                continue
            found = [(levels.index(_coordinates(p)[key]), p) for p in families[label]]
            rows = sorted(
                (levels[place] if numeric else place, *part.estimate(figure.metric))
                for place, part in found
            )
            panel.marks.append(Mark("joined", label, style, *np.array(rows).T))
        panels.append(panel)
    caption = f"{_summary_name(request)} over replicates, with 95% intervals."
    return Chart(
        f"{request.label(figure.metric)} against {request.label(key)}",
        caption,
        panels,
        truncated=truncated,
    )


def _cell_text(value: float, best: float) -> str:
    return f"{number(value)}*" if value == best and best < math.inf else number(value)


def surface(request: Request) -> Chart:
    """A metric over two variables, with a panel for each combination of the others."""
    metric, keys = request.figure.metric, [request.figure.x or "", request.figure.y or ""]
    parts = [p for p in _entries_with(request.parts, metric) if _coordinates(p).keys() >= set(keys)]
    values = np.array([part.estimate(metric).value for part in parts])
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.ones(1)
    least, most = float(finite.min()), float(finite.max())
    # Points that lost track would otherwise flatten the valley that matters.
    scale = Scale(
        request.label(metric), "viridis", least, min(most, 3 * least) if least > 0 else most
    )
    panels = []
    in_order = [part for part in request.parts if part in parts]
    for label, family in _families(in_order, keys).items():
        columns, rows = (_levels(family, key) for key in keys)
        grid = np.full((len(rows), len(columns)), np.nan)
        for part in family:
            x, y = (_coordinates(part)[key] for key in keys)
            grid[rows.index(y), columns.index(x)] = part.estimate(metric).value
        best = np.nanmin(grid)
        texts = [[_cell_text(value, best) for value in row] for row in grid]
        field = Field(grid, scale, texts if grid.size <= _MAX_WRITTEN_CELLS else ())
        x_axis, y_axis = (
            Axis(request.label(key), categories=[str(level) for level in levels])
            for key, levels in zip(keys, (columns, rows), strict=True)
        )
        panels.append(Panel(label, x_axis, y_axis, image=field))
    caption = f"{_summary_name(request)} over replicates. * marks the least; ∞ means diverged."
    return Chart(
        f"{request.label(metric)} over {' and '.join(map(request.label, keys))}", caption, panels
    )
