"""One table across experiments: each filter against the best entry and against the baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filterbench.reports.formats.document import (
    Element,
    Heading,
    Span,
    Table,
    Text,
    paragraph,
    span,
)
from filterbench.reports.pages.tables import (
    LOST_KEY,
    LOST_MARK,
    estimate_cell,
    lost_cell,
    marked,
    score_cell,
    time_of,
    trouble_of,
)
from filterbench.scoring.ranking import paired_ratio
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.views import Part, RunView
from filterbench.spec.experiment import full_name

PAGE = "skill.md"
BASELINES = ("climatology", "oi", "3dvar")  # a setting's baseline is the first of these that ran
_MAX_COLUMNS = 8
_EXPLANATION = (
    "A filter is represented by its entry with the least median RMSE. Its ratio to the best entry "
    "(1× is the best) and its skill, 1 − RMSE / baseline RMSE (0 is the baseline, 1 is perfect), "
    "are medians over shared truths. N is the ensemble size; model runs and times are per cycle. "
    + LOST_KEY
)


class Standing(NamedTuple):
    part: Part
    to_best: Estimate
    skill: Estimate


@dataclass(frozen=True)
class Contest:
    """The filters of one setting."""

    name: str
    baseline: Part | None
    standings: dict[str, Standing]
    """By filter, best first."""


def contests(run: RunView) -> list[Contest]:
    """The settings in which at least two filters met."""
    found = []
    for experiment in run.experiments.values():
        for setting, ranked in experiment.ranking.groupby("setting", sort=False):
            leaders: dict[str, Part] = {}
            for entry in ranked["entry"]:
                leaders.setdefault(experiment.parts[entry].filter, experiment.parts[entry])
            if len(leaders) > 1:
                name = full_name(experiment.name, str(setting)).removesuffix("/")
                found.append(_contest(name, leaders))
    return found


def _contest(name: str, leaders: dict[str, Part]) -> Contest:
    best = next(iter(leaders.values()))
    candidates = (leaders[kind] for kind in BASELINES if kind in leaders)
    baseline = next((part for part in candidates if part.status == "ok"), None)
    standings = {}
    for kind, part in leaders.items():
        value, low, high = _ratio(part, baseline) if baseline else Estimate(np.nan)
        standings[kind] = Standing(part, _ratio(part, best), Estimate(1 - value, 1 - high, 1 - low))
    return Contest(name, baseline, standings)


def _ratio(part: Part, reference: Part) -> Estimate:
    return paired_ratio(part.values("rmse"), reference.values("rmse"))


def overview(every: Sequence[Contest]) -> Table:
    """A row per filter, and a column per setting with a baseline, or else with most filters."""
    with_baseline = [contest for contest in every if contest.baseline]
    fullest = sorted(with_baseline or every, key=lambda contest: -len(contest.standings))
    shown = [contest for contest in every if contest in fullest[:_MAX_COLUMNS]]

    def typical_ratio(kind: str) -> float:
        ratios = [c.standings[kind].to_best.value for c in shown if kind in c.standings]
        return float(np.median(np.where(np.isnan(ratios), np.inf, ratios)))

    kinds = dict.fromkeys(kind for contest in shown for kind in contest.standings)
    rows: list[list[Text]] = [
        [kind, *(_cell(contest, kind) for contest in shown)]
        for kind in sorted(kinds, key=typical_ratio)
    ]
    return Table(["Filter", *(contest.name for contest in shown)], rows)


def brief_overview(every: Sequence[Contest]) -> Table:
    """The ratios alone, for a printed page."""
    table = overview(every)
    rows = [[span(cell).text.partition(",")[0] for cell in row[1:]] for row in table.rows]
    return Table(table.columns, [[a[0], *b] for a, b in zip(table.rows, rows, strict=True)])


def _cell(contest: Contest, kind: str) -> Text:
    if kind not in contest.standings:
        return "not run"
    part, to_best, skill = contest.standings[kind]
    if part.status != "ok":
        return part.status
    members = part.parameters.get("members")
    facts = {"N = {}": members, "runs = {}": span(score_cell(part, "evaluations")).text or None}
    facts["{} lost"] = span(lost_cell(part)).text if part.estimate("lost").value > 0 else None
    known = [form.format(fact) for form, fact in facts.items() if fact is not None]
    cost = ", ".join([*known, time_of(part).text])
    if not np.isfinite(part.estimate("rmse").value):
        return Span("diverged", order=np.inf, detail=cost)
    text = f"{to_best.value:.2f}×" + LOST_MARK * part.often_lost
    if contest.baseline:
        text += ", baseline" if part is contest.baseline else f", skill {skill.value:.2f}"
    return Span(text, strong=kind == next(iter(contest.standings)), order=to_best[0], detail=cost)


def overview_section(every: Sequence[Contest]) -> list[Element]:
    if len(every) < 2:
        return []
    link = Span("Every setting, with intervals", link=PAGE)
    return [
        Heading(2, "Across experiments"),
        paragraph(f"{_EXPLANATION} ", link, "."),
        overview(every),
    ]


def page(every: Sequence[Contest]) -> list[Element]:
    """Setting by setting, with intervals."""
    elements: list[Element] = [Heading(1, "Filters across experiments"), paragraph(_EXPLANATION)]
    for contest in every:
        records: list[dict[str, Text]] = [
            {
                "Filter": kind,
                "Best entry": marked(part),
                "N": str(part.parameters.get("members", "")),
                "Ratio to best": estimate_cell(to_best),
                "Skill": "baseline" if part is contest.baseline else estimate_cell(skill),
                "Lost": lost_cell(part),
                "Model runs per cycle": score_cell(part, "evaluations"),
                "Time per cycle": time_of(part) if part.status == "ok" else "",
                "Note": trouble_of(part),
            }
            for kind, (part, to_best, skill) in contest.standings.items()
        ]
        elements += [Heading(2, contest.name), Table.of(records)]
    return elements
