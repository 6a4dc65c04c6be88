"""What the leaderboard and each experiment's page say."""

from collections.abc import Sequence

from filterbench.reports.formats.document import (
    Bullets,
    Element,
    Folded,
    Heading,
    Span,
    Table,
    non_empty,
    paragraph,
    span,
)
from filterbench.reports.pages import counts, tables
from filterbench.results.names import file_stem
from filterbench.scoring.views import ExperimentView, RunView
from filterbench.wording import assignments, count_of, duration

TITLE = "filterbench leaderboard"
_OPEN_ROWS = 16  # on the leaderboard, a longer table starts folded


def page_of(experiment: ExperimentView) -> str:
    return f"experiments/{file_stem(experiment.name)}.md"


def opening(run: RunView) -> list[Element]:
    """The verdicts by paper, and all that went other than expected."""
    surprises = [
        f"{claim['experiment']}, {claim['claim']}: {claim['verdict']}, expected {claim['expected']}"
        for claim in run.results.unexpected.to_dict("records")
    ]
    surprises += [
        f"{experiment}, {part.name} {tables.status_and_note(part)}"
        for experiment, part in run.parts
        if part.status == "failed"
    ]
    elements: list[Element] = [
        Heading(1, TITLE),
        counts.papers_table(run),
        counts.others_table(run),
    ]
    if surprises:
        more = [f"and {len(surprises) - 20} more"] if len(surprises) > 20 else []
        elements += [
            paragraph(Span("Not as expected:", strong=True)),
            Bullets(surprises[:20] + more),
        ]
    elif len(run.results.claims):
        elements.append(paragraph("Every verdict is one that its experiment file expects."))
    return elements


def contents(run: RunView) -> Table:
    return Table.of(
        [
            {
                "Experiment": Span(experiment.name, link=page_of(experiment)),
                "Title": experiment.spec.title,
                "Entries": tables.count_cell(len(experiment.entries)),
                "Claims": tables.count_cell(len(experiment.claims)),
            }
            for experiment in run.experiments.values()
        ]
    )


def closing(run: RunView) -> list[Element]:
    """How to read the tables, and where they come from."""
    record = run.record
    key = [
        "Scores are medians over replicates, with 95% intervals, which take at least 6 replicates. "
        "A diverged run has an infinite error, and no spread or covariance.",
        "The entries of a setting share their truths and observations. An entry's rank is 1 plus "
        "the number of entries that beat it by a paired sign test.",
        "A claim is reproduced when its whole interval lies inside the target, not reproduced when "
        "it lies outside, and otherwise inconclusive.",
        "Under max_replicates, a claim stops at the first look that decides it, and its interval "
        "allows for the repeated looks. Two entries are compared on the replicates that both have.",
        "A paper's count has only what its authors claim, and each statement once. One that holds "
        "in some of its claims and not in others holds in part. One with an inconclusive claim, "
        "and none that fails, is undecided.",
        "Lost is the share of runs that lost track, and model runs are counted for one cycle.",
        "A target is published (printed in the paper), analytic (exact), peer (another package's "
        "figure) or reference (set by the experiment file, where the source prints none).",
        "Times are per cycle and replicate, without compilation.",
    ]
    if any(part.reused for _, part in run.parts):
        key[-1] += f" {tables.REUSED_MARK} marks a time that was reused from an earlier run."
    workers = count_of(record.jobs, "worker") if record.jobs else "a cluster"
    facts = [
        f"Seed {record.seed}; finished {record.finished} after {duration(record.seconds)} "
        f"on {workers}.",
        *([f"Overrides: {assignments(record.overrides)}."] if record.overrides else []),
        f"Hardware: {hardware_of(run)}.",
        f"Versions: {', '.join(map(' '.join, record.versions.items()))}.",
    ]
    return [Heading(2, "How to read this"), Bullets(key), Heading(2, "This run"), Bullets(facts)]


def hardware_of(run: RunView) -> str:
    units = {"cores": " cores", "memory_gb": " GB"}
    return ", ".join(f"{value}{units.get(key, '')}" for key, value in run.record.hardware.items())


def digest(experiment: ExperimentView) -> list[Element]:
    """An experiment on the leaderboard of a small run."""
    claims = experiment.claims.to_dict("records")
    plain = [c for c in claims if c["verdict"] == c["expected"] == "reproduced"]
    if len(claims) <= _OPEN_ROWS // 2:
        plain = []
    notable = [claim for claim in claims if claim not in plain]
    ranking = tables.ranking_table(experiment)
    ranked: list[Element] = [ranking]
    if len(ranking.rows) > _OPEN_ROWS and not any(part.added for part in experiment.entries):
        ranked = [Folded(f"{len(ranking.rows)} entries, ranked", ranked)]
    assumed = experiment.spec.assumed
    return [
        Heading(2, experiment.title),
        paragraph(_setup(experiment), " ", Span("Figures and details", page_of(experiment)), "."),
        Folded(count_of(len(assumed), "assumption"), [Bullets(assumed)]),
        *ranked,
        lost_remark(experiment),
        tables.claims_table(notable),
        Folded(f"{count_of(len(plain), 'claim')} reproduced", [tables.claims_table(plain)]),
    ]


def lost_remark(experiment: ExperimentView) -> Element:
    """Explain the mark for lost runs, and name the entries whose median hides them."""
    parts = [experiment.parts[entry] for entry in experiment.ranking["entry"]]
    above_steadier = [
        f"{part.name} ({span(tables.lost_cell(part)).text or 'diverged'})"
        for place, part in enumerate(parts)
        if part.often_lost
        and any(
            other.setting == part.setting and other.status == "ok" and not other.often_lost
            for other in parts[place + 1 :]
        )
    ]
    text = tables.LOST_KEY if any(part.often_lost for part in parts) else ""
    if above_steadier:
        more = f" and {len(above_steadier) - 8} more" if len(above_steadier) > 8 else ""
        text += (
            f" The median puts these above a steadier entry: {', '.join(above_steadier[:8])}{more}."
        )
    return paragraph(text)


def _setup(experiment: ExperimentView) -> str:
    parts = experiment.entries or list(experiment.parts.values())
    if not parts:
        return f"{experiment.name}: nothing was run."
    specs = [part.spec for part in parts]
    models = ", ".join(dict.fromkeys(str(spec.model.get("kind")) for spec in specs))
    size = f"{_range_text([len(part.runs) for part in parts])} replicates"
    if experiment.entries:
        size += f" of {_range_text([spec.run.cycles for spec in specs])} cycles"
    described = experiment.spec.description or f"A twin experiment on the {models} model."
    return f"{described} ({experiment.name}: {size}.)"


def _range_text(sizes: Sequence[int]) -> str:
    return " to ".join(f"{count:,}" for count in sorted({min(sizes), max(sizes)}))


def details(experiment: ExperimentView, figures: Sequence[Element]) -> list[Element]:
    """Return the whole page of one experiment."""
    spec = experiment.spec
    settings = [
        f"{name}: {setting.description}"
        for name, setting in spec.settings.items()
        if name and setting.description
    ]
    ranking, further = tables.ranking_table(experiment), tables.metrics_table(experiment)
    sections: dict[str, Sequence[Element]] = {
        "Assumed": [Bullets(spec.assumed)] if spec.assumed else [],
        "Ranking": [
            ranking,
            lost_remark(experiment),
            Folded("Further metrics and parameters", [further]),
        ],
        "Diagnostics": [tables.diagnostics_table(experiment)],
        "Claims": [tables.claims_table(experiment.claims.to_dict("records"))],
        "Without a verdict": [tables.unjudged_table(experiment)],
        "Figures": figures,
    }
    elements: list[Element] = [
        Heading(1, experiment.title),
        paragraph(_setup(experiment)),
        Bullets(settings),
        paragraph(f"Source: {spec.citation.rstrip('.')}." if spec.citation else ""),
    ]
    for title, content in sections.items():
        if list(non_empty(content)):
            elements += [Heading(2, title), *content]
    return elements
