"""The standings of a league: one short table, and each problem in full."""

from collections.abc import Sequence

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

PAGE = "standings.md"
SHORT = 8  # rows for each budget
_KEY = (
    "The ratio is that of an entry's RMSE to the best entry's on the same truth, as a geometric "
    "mean over the problems, with its 95% interval. Lost is the mean share of lost runs. "
    "Spread / error is the median over the problems, and is 1 for a calibrated filter."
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
    entered, ratio, lost, spread = standing
    return {
        "Budget": tables.count_cell(division.budget),
        "Entry": name,
        "Problems": Span(f"{entered} of {len(division.contests)}", order=entered),
        "Ratio to best": tables.estimate_cell(ratio),
        "Lost": tables.share_cell(lost),
        "Spread / error": tables.rough_cell(spread),
    }


def page(divisions: Sequence[Division], figure: Sequence[Element]) -> list[Element]:
    caution = " An entry with fewer problems stands lower, as its mean is over other problems."
    elements: list[Element] = [Heading(1, "Standings"), *figure, paragraph(_KEY, caution)]
    elements.append(table(divisions))
    for division in divisions:
        for contest in division.contests:
            title = f"{contest.problem}, at {division.budget} model runs a cycle"
            elements += [Heading(2, title), _contest_table(contest), *_absent(contest)]
    return elements


def _contest_table(contest: Contest) -> Table:
    return Table.of(
        [
            {
                "Entry": tables.marked_name(part),
                "Ratio to best": tables.estimate_cell(contest.ratio_to_best(part)),
                "Lost": tables.lost_cell(part),
                "Spread / error": tables.score_cell(part, "spread_ratio"),
                "Model runs": tables.score_cell(part, "evaluations"),
            }
            for name, part in contest.parts.items()
            if contest.has_scores(name)
        ]
    )


def _absent(contest: Contest) -> list[Element]:
    reasons = [
        f"{name}, {absence(part)}: {part.note.rstrip('.')}."
        for name, part in contest.parts.items()
        if absence(part)
    ]
    return [Bullets(reasons)]
