"""Every report of a run, as the contents of files."""

from collections.abc import Sequence

from filterbench.reports.figures.chart import Chart
from filterbench.reports.figures.kinds import charts
from filterbench.reports.figures.rendering import drawing
from filterbench.reports.figures.standings import SHORTLIST_STEM, STEM, heat_map, shortlist_map
from filterbench.reports.formats.document import Element, Heading, Image, Span, Table, paragraph
from filterbench.reports.formats.html_page import as_html
from filterbench.reports.formats.latex import as_latex
from filterbench.reports.formats.markdown import as_markdown
from filterbench.reports.pages import counts, findings, skill, standings, tables
from filterbench.reports.pages import leaderboard as pages
from filterbench.results.names import file_stem, possible_reports
from filterbench.scoring.standings import Contest, Division, divisions
from filterbench.scoring.views import RunView, Stored
from filterbench.spec.schema.experiment import Experiment

LEADERBOARD = "leaderboard.md"
MAX_LEADERBOARD_BYTES = 25_000
_ALL_ROWS = 10_000  # rows; a run has fewer settings
_SKILL_LINK = paragraph(Span("Each filter's skill in every setting", link=skill.PAGE), ".")


def report_files(
    results: Stored, formats: Sequence[str] = (), jobs: int | None = 1
) -> dict[str, bytes]:
    """Write every report of a run, in memory.

    Args:
        results: The run's tables.
        formats: Suffixes, such as "png", in which figures are drawn besides SVG.
        jobs: The number of processes that draw; None for every core.

    Returns:
        The content of each file, by its path within the result folder.
    """
    run = RunView(results)
    (figures, wanted), league = _figures(run), divisions(run)
    maps = {SHORTLIST_STEM: shortlist_map(league), STEM: heat_map(league)} if league else {}
    shown = [Image(f"{stem}.svg", chart.title, chart.caption) for stem, chart in maps.items()]
    wanted |= maps
    with drawing(wanted, ["svg", *formats], jobs) as images:
        contests = skill.contests_between_filters(run)
        documents = {
            pages.page_of(e): pages.details(e, figures[e.name]) for e in run.experiments.values()
        }
        if len(contests) > 1:
            documents[skill.PAGE] = skill.page(contests)
        if league:
            documents[standings.PAGE] = standings.page(league, shown[1:])
        opening = [*pages.opening(run), *standings.section(league, shown[:1])]
        further = _SKILL_LINK if skill.PAGE in documents else paragraph()
        texts = {LEADERBOARD: _leaderboard(run, opening, further)}
        back = paragraph(Span("Back to the leaderboard", link=LEADERBOARD))
        for path, elements in documents.items():
            texts[path] = as_markdown([*elements, back], root="../" * path.count("/"))
        for name, table in _latex_tables(run, contests, league).items():
            if table.rows:
                texts[f"tables/{name}.tex"] = as_latex(table)
    front = [
        *opening,
        *_findings(run, _ALL_ROWS),
        further,
        Heading(2, "Experiments"),
        pages.contents(run),
    ]
    texts["report.html"] = as_html(pages.TITLE, front, documents, pages.closing(run), images)
    return {path: text.encode(errors="replace") for path, text in texts.items()} | images


def report_names(experiments: Sequence[Experiment]) -> list[str]:
    """Return the path of every report that a run of these experiments may write."""
    return possible_reports({experiment.name: experiment.figures for experiment in experiments})


def _figures(run: RunView) -> tuple[dict[str, list[Element]], dict[str, Chart]]:
    """Each experiment's elements, and the charts that they show."""
    elements: dict[str, list[Element]] = {name: [] for name in run.experiments}
    wanted = {}
    for experiment, found in charts(run).items():
        for name, chart in found.items():
            stem = f"figures/{file_stem(experiment)}/{file_stem(name)}"
            if chart.panels:
                elements[experiment].append(Image(f"{stem}.svg", chart.title, chart.caption))
                wanted[stem] = chart
            else:
                reason = f"Figure {name} is not drawn: {chart.caption}"
                elements[experiment].append(paragraph(reason))
    return elements, wanted


def _findings(run: RunView, limit: int) -> list[Element]:
    return [*findings.failures(run, limit), *findings.winners(run, limit)]


def _leaderboard(run: RunView, opening: Sequence[Element], further: Element) -> str:
    """Return the fullest leaderboard that stays under the size limit.

    The experiments' own tables are dropped first, and then more and more rows of the findings.
    """
    digests = [element for each in run.experiments.values() for element in pages.digest(each)]
    for limit, rest in (
        (_ALL_ROWS, digests),
        (_ALL_ROWS, []),
        (80, []),
        (40, []),
        (20, []),
        (5, []),
    ):
        found = [] if rest and len(run.experiments) == 1 else _findings(run, limit)
        text = as_markdown([*opening, *found, further, *rest, *pages.closing(run)])
        if len(text.encode(errors="replace")) < MAX_LEADERBOARD_BYTES:
            break
    return text


def _latex_tables(
    run: RunView, contests: Sequence[Contest], league: Sequence[Division]
) -> dict[str, Table]:
    found = {"verdicts": counts.papers_table(run), "standings": standings.table(league)}
    if len(contests) > 1:
        found["skill"] = skill.leaders_table(contests)
    for experiment in run.experiments.values():
        found[f"{file_stem(experiment.name)}-ranking"] = tables.brief_ranking_table(experiment)
        found[f"{file_stem(experiment.name)}-claims"] = tables.brief_claims_table(experiment)
    return found
