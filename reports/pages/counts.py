"""How many of the papers' statements, and of the other claims, got each verdict."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from filterbench.reports.formats.document import Span, Table, Text
from filterbench.reports.pages.tables import count_cell
from filterbench.scoring.expectations import is_unexpected
from filterbench.scoring.statements import IN_PART, Statement, statements
from filterbench.scoring.views import RunView
from filterbench.wording import capitalise

_USUAL, _RARE = ("reproduced", "not reproduced"), ("inconclusive", "error", "skipped")
_HEADINGS = {"inconclusive": "Undecided"}
_OTHER_ROLES = {"peer": "Other packages' values", "check": "Our own claims"}


def papers_table(run: RunView) -> Table:
    """What each paper's authors claim, with each statement counted once."""
    groups = {paper: statements(claims) for paper, claims in _claims(run).items()}
    rows: list[tuple[Text, list[Statement]]] = [pair for pair in groups.items() if pair[1]]
    return _counts("Paper", "Statements", rows, (_USUAL[0], IN_PART, _USUAL[1]))


def others_table(run: RunView) -> Table:
    """The claims that no paper makes."""
    every = [claim for claims in _claims(run).values() for claim in claims]
    groups = {
        label: [Statement("", [claim]) for claim in every if claim["role"] == role]
        for role, label in _OTHER_ROLES.items()
    }
    return _counts("Not from a paper", "Claims", [p for p in groups.items() if p[1]], _USUAL)


def _claims(run: RunView) -> dict[str, list[Mapping[Any, Any]]]:
    return {
        paper: [claim for each in experiments for claim in each.claims.to_dict("records")]
        for paper, experiments in run.papers.items()
    }


def _counts(
    kind: str, unit: str, rows: Sequence[tuple[Text, list[Statement]]], always: Sequence[str]
) -> Table:
    seen = {each.verdict for _, found in rows for each in found}
    verdicts = [*always, *(verdict for verdict in _RARE if verdict in seen)]
    headings = {verdict: _HEADINGS.get(verdict, capitalise(verdict)) for verdict in verdicts}
    records: list[dict[str, Text]] = []
    for label, found in rows:
        counts = Counter(each.verdict for each in found)
        surprises = sum(any(map(is_unexpected, each.claims)) for each in found)
        records.append(
            {kind: label, unit: count_cell(len(found))}
            | {heading: count_cell(counts[verdict]) for verdict, heading in headings.items()}
            | {"Unexpected": Span(str(surprises), strong=bool(surprises), order=surprises)}
        )
    return Table.of(records)
