"""The leaderboard's two lists: what does not reproduce, and who wins each setting."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from filterbench.reports.formats.document import Element, Heading, Span, Table, Text, paragraph
from filterbench.reports.pages import tables
from filterbench.reports.pages.leaderboard import page_of
from filterbench.scoring.statements import Statement, statements
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.views import ExperimentView, Part, RunView
from filterbench.wording import count_of, one_line

_KEY = (
    "The statements are their sources', not ours. Where several claims test one statement, the "
    "first that fails is shown. The experiment's page has the others, with the reasons. Where the "
    "source describes one run, the share of our runs that agree with it is given too."
)
_CAUTION = f"A winner may owe its place to its greater number of model runs. {tables.LOST_KEY}"


def failures(run: RunView, limit: int) -> list[Element]:
    """Each paper's statement, and each other claim, that is not reproduced."""
    records = []
    for paper, experiments in run.papers.items():
        claims = [claim for each in experiments for claim in each.claims.to_dict("records")]
        others = [Statement("", [claim]) for claim in claims if claim["role"] != "paper"]
        for statement in [*statements(claims), *others]:
            if failed := [c for c in statement.claims if c["verdict"] == "not reproduced"]:
                link = Span(paper, link=page_of(run.experiments[failed[0]["experiment"]]))
                records.append({"Source": link} | _side_by_side(failed, len(statement.claims)))
    if not records:
        return []
    return [
        Heading(2, "What does not reproduce"),
        paragraph(_KEY),
        *_capped_table(Table.of(records), limit),
    ]


def _side_by_side(failed: Sequence[Mapping[Any, Any]], tested: int) -> dict[str, Text]:
    claim = failed[0]
    detail = claim["quantity"]
    if tested > 1:
        detail += f". The statement fails in {len(failed)} of {tested} claims."
    return {
        "It says": Span(one_line(claim["says"], 400), detail=detail),
        "Target": claim["target"],
        "We measure": tables.estimate_cell(
            Estimate(claim["measured"], claim["low"], claim["high"])
        ),
        "Holds in single runs": tables.single_runs_cell(claim),
    }


def winners(run: RunView, limit: int) -> list[Element]:
    """The best entry of each setting, and how those that were added compare."""
    records: list[dict[str, Text]] = []
    unranked = []
    for experiment in run.experiments.values():
        ranked = experiment.ranking[experiment.ranking["status"] == "ok"].to_dict("records")
        if not ranked:
            unranked.append(Span(experiment.name, link=page_of(experiment)))
        for index, (setting, rows) in enumerate(groupby(ranked, lambda row: row["setting"])):
            name = f"{experiment.name}/{setting}" if setting else experiment.name
            link = Span(name, link="" if index else page_of(experiment))
            records.append({"Experiment": link} | _winner(experiment, list(rows)))
    elements: list[Element] = []
    if records:
        elements += [Heading(2, "Winners"), *_capped_table(Table.of(records), limit)]
        elements.append(paragraph(_CAUTION))
    if unranked:
        sentence: list[Text] = ["No entry is ranked in ", unranked[0]]
        for link in unranked[1:]:
            sentence += [", ", link]
        elements.append(paragraph(*sentence, "."))
    return elements


def _winner(experiment: ExperimentView, rows: Sequence[Mapping[Any, Any]]) -> dict[str, Text]:
    best: Part = experiment.parts[rows[0]["entry"]]
    tied = sum(row["rank"] == 1 for row in rows) - 1
    added = [
        f"{tables.marked_name(part)}: rank {row['rank']}, {row['ratio']:.3g}×"
        for row in rows
        if (part := experiment.parts[row["entry"]]).added
    ]
    winner = tables.marked_name(best)
    if tied:
        winner += f", level with {count_of(tied, 'other')}"
    elif len(rows) == 1:
        winner += ", alone"
    return {
        "Winner": winner,
        "RMSE": tables.estimate_cell(best.estimate("rmse")),
        "Lost": tables.lost_cell(best),
        "Model runs": tables.score_cell(best, "evaluations"),
        "Added": "; ".join(added),
    }


def _capped_table(table: Table, limit: int) -> list[Element]:
    if len(table.rows) <= limit:
        return [table]
    rest = paragraph(
        f"The experiments' pages have {count_of(len(table.rows) - limit, 'more row')}."
    )
    return [replace(table, rows=table.rows[:limit]), rest]
