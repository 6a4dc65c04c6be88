"""The standings of a league as a heat map."""

from collections.abc import Sequence

import numpy as np

from filterbench.reports.figures.chart import MAX_PANELS, MAX_ROWS, Axis, Chart, Field, Panel, Scale
from filterbench.scoring.standings import Absence, Contest, Division, absence
from filterbench.scoring.views import OFTEN_LOST

STEM = "figures/standings"
_SCALE = Scale("RMSE over the best entry's, on the same truths", "YlOrRd", 1.0, 3.0)
_CALIBRATED = 2 / 3, 3 / 2
_ABSENT = {
    Absence.OVER_BUDGET: "over",
    Absence.DECLINES: "n/a",
    Absence.FAILED: "failed",
    Absence.NOT_RUN: "–",
}
_CAPTION = (
    "Each cell is the median ratio of an entry's RMSE to the best entry's. ‡ marks one that loses "
    f"track in at least {OFTEN_LOST:.0%} of its runs, and * one whose spread is under two thirds "
    "of its error or over one and a half times it. In a grey cell the method declines the problem "
    "(n/a) or exceeds the budget (over)."
)


def heat_map(divisions: Sequence[Division]) -> Chart:
    panels = [_panel(division) for division in divisions[:MAX_PANELS]]
    caption = _CAPTION
    if any(len(division.standings) > MAX_ROWS for division in divisions):
        caption += f" Only the best {MAX_ROWS} entries are drawn."
    if len(divisions) > MAX_PANELS:
        caption += f" Only the first {MAX_PANELS} of the {len(divisions)} budgets are drawn."
    return Chart("The standings at equal budgets", caption, panels, min(len(panels), 2), width=800)


def _panel(division: Division) -> Panel:
    names = list(division.standings)[:MAX_ROWS][::-1]  # a field's first row is at the bottom
    cells = [[_cell(contest, name) for contest in division.contests] for name in names]
    values = np.array([[value for value, _ in row] for row in cells])
    problems = Axis("", categories=[contest.problem for contest in division.contests], slanted=True)
    field = Field(values, _SCALE, [[text for _, text in row] for row in cells])
    title = f"{division.budget} model runs a cycle"
    return Panel(title, problems, Axis("", categories=names), image=field)


def _cell(contest: Contest, name: str) -> tuple[float, str]:
    if why := absence(contest.parts.get(name)):
        return np.nan, _ABSENT[why]
    part = contest.parts[name]
    ratio, spread = contest.ratio_to_best(part).value, part.estimate("spread_ratio").value
    text = _ratio_text(ratio)
    if part.often_lost:
        text += "‡"
    if spread < _CALIBRATED[0] or spread > _CALIBRATED[1]:
        text += "*"
    return min(ratio, _SCALE.high), text


def _ratio_text(ratio: float) -> str:
    if np.isinf(ratio):
        return "∞"
    if ratio < 9.995:
        return f"{ratio:.2f}"
    return f"{ratio:.0f}" if ratio < 999 else ">999"
