"""The standings of a league: one short table, and each problem in full."""

import math
from collections.abc import Sequence

from filterbench.metrics.accuracy import POSITION_ERROR
from filterbench.reports.formats.document import (
    Bullets,
    Element,
    Heading,
    Span,
    Table,
    Text,
    paragraph,
)
from filterbench.reports.pages import tables
from filterbench.scoring.standings import Contest, Division, Standing, absence
from filterbench.wording import capitalise

PAGE = "standings.md"
SHORT = 4  # rows for each division
_KEY = (
    "The ratio is that of an entry's error to the leader's on the same truth, as a geometric mean "
    "over the problems, with its 95% interval. Only an entry that keeps track on all the problems "
    "has one. Lost is the mean share of lost runs. Spread / error is the median over the problems, "
    f"and is 1 for a calibrated filter. {tables.LOST_KEY} Such an entry stands below the steady "
    "ones that are within 5% of it."
)


def section(divisions: Sequence[Division], figure: Sequence[Element]) -> list[Element]:
    """For the leaderboard."""
    if not divisions:
        return []
    link = Span("Every entry and problem", link=PAGE)
    return [
        Heading(2, "Standings"),
        *figure,
        table(divisions, SHORT),
        paragraph(f"{_KEY} ", link, "."),
    ]


def table(divisions: Sequence[Division], limit: int | None = None) -> Table:
    """With a `limit`, only the best entries and those that were added."""
    records = []
    for division in divisions:
        added = {name for c in division.contests for name, part in c.parts.items() if part.added}
        records += [
            _record(division, name, standing)
            for place, (name, standing) in enumerate(division.standings.items())
            if standing.entered and (limit is None or place < limit or name in added)
        ]
    return Table.of(records)


def _record(division: Division, name: str, standing: Standing) -> dict[str, Text]:
    kept = standing.entered - standing.lost_on
    return {
        "Problems": division.group,
        "Budget": tables.count_cell(division.budget),
        "Entry": name if standing.is_steady else f"{name} {tables.LOST_MARK}",
        "Keeps track on": Span(f"{kept} of {len(division.contests)}", order=kept),
        "Ratio to leader": tables.estimate_cell(standing.ratio),
        "Lost": tables.share_cell(standing.lost),
        "Spread / error": tables.rough_cell(standing.spread_ratio),
    }


def page(divisions: Sequence[Division], figure: Sequence[Element]) -> list[Element]:
    elements: list[Element] = [Heading(1, "Standings"), *figure, paragraph(_KEY), table(divisions)]
    for division in divisions:
        for contest in division.contests:
            title = f"{contest.problem}, at {division.budget} model runs a cycle"
            elements += [Heading(2, title), _contest_table(contest), *_absent(contest)]
    return elements


def _contest_table(contest: Contest) -> Table:
    parts = sorted(contest.by_error, key=lambda part: part is not contest.leader)
    label = capitalise(contest.experiment.metric(contest.metric).label)
    records = []
    for part in parts:
        ratio = tables.estimate_cell(contest.ratio(part))
        record: dict[str, Text] = {
            "Entry": tables.marked_name(part),
            label: "" if part.is_lost else tables.score_cell(part, contest.metric),
            "Ratio to leader": Span("lost", order=math.inf) if part.is_lost else ratio,
            "Lost": tables.lost_cell(part),
            "Spread / error": tables.score_cell(part, "spread_ratio"),
        }
        if contest.metric == POSITION_ERROR:
            record["NEES"] = tables.score_cell(part, "nees")
        records.append(record | {"Model runs": tables.score_cell(part, "evaluations")})
    return Table.of(records)


def _absent(contest: Contest) -> list[Element]:
    reasons = [
        f"{name}, {absence(part)}: {part.note.rstrip('.')}."
        for name, part in contest.parts.items()
        if absence(part)
    ]
    return [Bullets(reasons)]
