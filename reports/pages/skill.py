"""Setting by setting, each filter against the best entry and against the baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filterbench.reports.formats.document import (
    Element,
    Heading,
    Table,
    Text,
    paragraph,
)
from filterbench.reports.pages.tables import (
    LOST_KEY,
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
from filterbench.spec.schema.experiment import full_name

PAGE = "skill.md"
BASELINES = ("climatology", "oi", "3dvar")  # a setting's baseline is the first of these that ran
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


def leaders_table(every: Sequence[Contest]) -> Table:
    """The best filter of each setting, for a printed page."""
    records: list[dict[str, Text]] = []
    for contest in every:
        (kind, best), (next_kind, second) = list(contest.standings.items())[:2]
        records.append(
            {
                "Setting": contest.name,
                "Best": kind,
                "Skill": estimate_cell(Estimate(best.skill.value)),
            }
            | {"Next": next_kind, "Ratio": estimate_cell(Estimate(second.to_best.value))}
        )
    return Table.of(records)


def page(every: Sequence[Contest]) -> list[Element]:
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
