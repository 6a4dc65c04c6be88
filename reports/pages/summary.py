"""A run in a few lines, for the terminal."""

from collections.abc import Sequence

from tabulate import tabulate

from filterbench.reports.formats.document import Element, Folded, Heading, Table, paragraph, span
from filterbench.reports.pages import counts, standings, tables
from filterbench.reports.pages.leaderboard import lost_remark
from filterbench.scoring.standings import divisions
from filterbench.scoring.views import SUBMITTED, ExperimentView, RunView, Stored
from filterbench.wording import assignments, count_of, duration, one_line

_SMALL_RUN = 30  # entries; a larger run shows only how added entries fared
_MAX_CAUSES = 12
_LEFT_TO_THE_PAGE = ("Members", "Spread / error", "Note")


def summary(results: Stored) -> str:
    """Return a run's rankings, verdicts and failures as text for the terminal."""
    run = RunView(results)
    entries = sum(part.is_entry for _, part in run.parts)
    sections = [_ranking(e, whole=entries <= _SMALL_RUN) for e in run.experiments.values()]
    sections += [
        _inherited_parameters(run),
        as_text(counts.papers_table(run)),
        as_text(counts.others_table(run)),
        _failures_and_notes(run),
        as_text(standings.table(divisions(run), standings.SHORT)),
        _totals(run, entries),
    ]
    return "\n\n".join(filter(None, sections))


def overview(results: Stored) -> list[Element]:
    """The rankings and the claims, for a notebook."""
    run = RunView(results)
    entries = sum(part.is_entry for _, part in run.parts)
    elements: list[Element] = []
    for experiment in run.experiments.values():
        found = [
            tables.ranking_table(experiment),
            lost_remark(experiment),
            tables.diagnostics_table(experiment),
            tables.brief_claims_table(experiment),
        ]
        shown: list[Element] = [Heading(4, experiment.name), *found]
        elements += shown if entries <= _SMALL_RUN else [Folded(experiment.name, found)]
    return [
        *elements,
        counts.papers_table(run),
        counts.others_table(run),
        paragraph(_totals(run, entries)),
    ]


def as_text(table: Table) -> str:
    """Write a table in aligned columns for the terminal. An empty table gives no text."""
    if not table.rows:
        return ""
    cells = [[one_line(span(cell).text, 60) for cell in row] for row in table.rows]
    sides = ["right" if numeric else "left" for numeric in table.numeric]
    return tabulate(cells, table.columns, disable_numparse=True, colalign=sides)


def _ranking(experiment: ExperimentView, whole: bool) -> str:
    """Return the `whole` ranking, or else only the added entries and the best of their settings."""
    parts = [experiment.parts[entry] for entry in experiment.ranking["entry"]]
    best = {part.setting: part for part in reversed(parts)}
    contested = {part.setting for part in parts if part.added and part.status == "ok"}
    is_shown = [
        part.status == "ok"
        and (whole or part.added or (part.setting in contested and part is best[part.setting]))
        for part in parts
    ]
    if not any(is_shown):
        return ""
    full = tables.ranking_table(experiment)
    records = [
        {k: cell for k, cell in zip(full.columns, row, strict=True) if k not in _LEFT_TO_THE_PAGE}
        for row, keep in zip(full.rows, is_shown, strict=True)
        if keep
    ]
    lines = [one_line(experiment.name), as_text(Table.of(records))]
    if any(part.often_lost for part, keep in zip(parts, is_shown, strict=True) if keep):
        lines.append(tables.LOST_KEY)
    return "\n".join(lines)


def _inherited_parameters(run: RunView) -> str:
    """Say what each replacing filter took from the entry it replaced, and what it could not."""
    lines: dict[str, list[str]] = {}
    for _, part in run.parts:
        if (
            part.is_entry
            and part.filter != SUBMITTED
            and (found := part.spec.entries[part.own].inheritance)
        ):
            text = f"{part.filter} inherited {assignments(found['taken']) or 'nothing'}"
            if found["dropped"]:
                text += (
                    f". It could not take {assignments(found['dropped'])}; if it has another name "
                    f"for one, give --map {next(iter(found['dropped']))}=NAME"
                )
            lines.setdefault(text, []).append(part.name)
    return "\n".join(one_line(f"For {_name_list(names)}, {text}.") for text, names in lines.items())


def _failures_and_notes(run: RunView) -> str:
    """Entries with one cause share a line. Failures come first."""
    causes: dict[str, list[str]] = {}
    for experiment, part in sorted(run.parts, key=lambda pair: pair[1].status != "failed"):
        if part.status != "ok" or part.note:
            cause = ("has a note: " if part.status == "ok" else "") + tables.status_and_note(part)
            causes.setdefault(cause, []).append(f"{experiment}: {part.name}")
    lines = [one_line(f"{_name_list(names)} {cause}") for cause, names in causes.items()]
    if len(lines) > _MAX_CAUSES:
        lines[_MAX_CAUSES:] = [f"The leaderboard has {len(lines) - _MAX_CAUSES} more causes."]
    return "\n".join(lines)


def _name_list(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} others"


def _totals(run: RunView, entries: int) -> str:
    results = run.results
    text = (
        f"{count_of(len(run.experiments), 'experiment')}, {count_of(entries, 'entry', 'entries')}"
    )
    text += f", {duration(run.record.seconds)}."
    runs = len(results.scores) + len(results.diagnostics)
    if reused := int(results.scores["reused"].sum() + results.diagnostics["reused"].sum()):
        text += (
            f" {reused:,} of {runs:,} runs were reused, with their times ({tables.REUSED_MARK})."
        )
    if unexpected := len(results.unexpected):
        text += f" {count_of(unexpected, 'verdict is', 'verdicts are')} not as expected."
    elif len(results.claims):
        text += " Every verdict is as expected."
    if failed := sum(part.status == "failed" for _, part in run.parts):
        text += f" {count_of(failed, 'entry', 'entries')} failed."
    return text
