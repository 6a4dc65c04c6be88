"""The standings of a league as heat maps, with a panel for each group of problems."""

from collections.abc import Sequence

import numpy as np

from filterbench.reports.figures.chart import MAX_PANELS, MAX_ROWS, Axis, Chart, Field, Panel, Scale
from filterbench.scoring.standings import (
    Absence,
    Contest,
    Division,
    absence,
    by_merit,
    groups,
    shortlist,
)
from filterbench.scoring.views import OFTEN_LOST
from filterbench.wording import capitalise

STEM, SHORTLIST_STEM = "figures/standings", "figures/shortlist"
_SCALE = Scale("error over the leader's, on the same truths", "GnBu_r", 1.0, 1.5)
_CALIBRATED = 2 / 3, 3 / 2
_ABSENT = {
    Absence.OVER_BUDGET: "over",
    Absence.DECLINES: "n/a",
    Absence.FAILED: "failed",
    Absence.NOT_RUN: "–",
}
_CAPTION = (
    "A column is a problem and a budget of model runs a cycle, and a cell is the median ratio of "
    f"an entry's error to the leader's. ‡ marks one that loses track in at least {OFTEN_LOST:.0%} "
    "of its runs, and * one whose spread is under two thirds of its error or over one and a half "
    "times it. In a grey cell it loses half of its runs or more (lost), declines the problem (n/a) "
    "or exceeds the budget (over)."
)


def heat_map(league: Sequence[Division]) -> Chart:
    """Every entry."""
    rows = {name: by_merit(group) for name, group in groups(league).items()}
    return _chart("The standings at equal budgets", _CAPTION, league, rows)


def shortlist_map(league: Sequence[Division]) -> Chart:
    """For each group, the few entries that between them are level with every leader."""
    rows = {name: shortlist(group) or by_merit(group) for name, group in groups(league).items()}
    caption = f"In each column, one of these few entries is within 5% of the leader. {_CAPTION}"
    return _chart("Which filter for which problem", caption, league, rows)


def _chart(
    title: str, caption: str, league: Sequence[Division], rows: dict[str, list[str]]
) -> Chart:
    panels = [_panel(group, rows[name][:MAX_ROWS]) for name, group in groups(league).items()]
    if any(len(names) > MAX_ROWS for names in rows.values()):
        caption += f" Only the best {MAX_ROWS} entries are drawn."
    if len(panels) > MAX_PANELS:
        caption += f" Only the first {MAX_PANELS} of the {len(panels)} groups are drawn."
    return Chart(title, caption, panels[:MAX_PANELS], columns=1, panel_height=20, width=720)


def _panel(group: Sequence[Division], names: list[str]) -> Panel:
    contests = sorted((c for each in group for c in each.contests), key=lambda c: c.problem)
    names = names[::-1]  # a field's first row is at the bottom
    cells = [[_cell(contest, name) for contest in contests] for name in names]
    values = np.array([[value for value, _ in row] for row in cells])
    columns = [f"{contest.problem} {contest.budget}" for contest in contests]
    field = Field(values, _SCALE, [[text for _, text in row] for row in cells])
    title = capitalise(group[0].group or "all problems")
    problems = Axis("", categories=columns, stacked=True)
    return Panel(title, problems, Axis("", categories=names), image=field)


def _cell(contest: Contest, name: str) -> tuple[float, str]:
    if why := absence(contest.parts.get(name)):
        return np.nan, _ABSENT[why]
    part = contest.parts[name]
    if part.is_lost:
        return np.nan, "lost"
    ratio, spread = contest.ratio(part).value, part.estimate("spread_ratio").value
    text = _ratio_text(ratio)
    if part.often_lost:
        text += "‡"
    if spread < _CALIBRATED[0] or spread > _CALIBRATED[1]:
        text += "*"
    return min(ratio, _SCALE.high), text


def _ratio_text(ratio: float) -> str:
    if ratio < 9.995:
        return f"{ratio:.2f}"
    return f"{ratio:.0f}" if ratio < 999 else ">999"
