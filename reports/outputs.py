"""Every report of a run, as the contents of files."""

from collections.abc import Sequence

from filterbench.reports import pages, skill, tables
from filterbench.reports.document import Block, Heading, Image, Span, Table, paragraph
from filterbench.reports.drawing import draw
from filterbench.reports.figures import charts
from filterbench.reports.folder import file_stem
from filterbench.reports.html_page import as_html
from filterbench.reports.latex import as_latex
from filterbench.reports.markdown import as_markdown
from filterbench.reports.results import Results
from filterbench.reports.views import RunView

LEADERBOARD = "leaderboard.md"
_JOB_SUMMARY_BYTES = 1_000_000  # GitHub refuses a summary over 1 MiB


def report_files(results: Results, formats: Sequence[str] = ()) -> dict[str, bytes]:
    """By path within the result folder. Figures are SVG, and in each of `formats` too."""
    run = RunView(results)
    contests = skill.contests(run)
    figures, images = _figures(run, ["svg", *formats])
    documents = {
        pages.page_of(e): pages.details(e, figures[e.name]) for e in run.experiments.values()
    }
    if len(contests) > 1:
        documents[skill.PAGE] = skill.page(contests)
    opening = [*pages.opening(run), *skill.overview_section(contests)]
    texts = {LEADERBOARD: _leaderboard(run, opening)}
    back = paragraph(Span("Back to the leaderboard", link=LEADERBOARD))
    for path, blocks in documents.items():
        texts[path] = as_markdown([*blocks, back], root="../" * path.count("/"))
    front = [*opening, Heading(2, "Experiments"), pages.contents(run)]
    texts["report.html"] = as_html(pages.TITLE, front, documents, pages.closing(run), images)
    for name, table in _for_papers(run, contests).items():
        if table.rows:
            texts[f"tables/{name}.tex"] = as_latex(table)
    return {path: text.encode(errors="replace") for path, text in texts.items()} | images


def _figures(
    run: RunView, formats: Sequence[str]
) -> tuple[dict[str, list[Block]], dict[str, bytes]]:
    """Each experiment's blocks, and the files that they show."""
    blocks: dict[str, list[Block]] = {name: [] for name in run.experiments}
    images: dict[str, bytes] = {}
    for experiment, found in charts(run).items():
        for name, chart in found.items():
            if not chart.panels:
                blocks[experiment].append(paragraph(f"Figure {name} is not drawn: {chart.caption}"))
                continue
            stem = f"figures/{file_stem(experiment)}/{file_stem(name)}"
            blocks[experiment].append(Image(f"{stem}.svg", chart.title, chart.caption))
            images |= {f"{stem}.{kind}": content for kind, content in draw(chart, formats).items()}
    return blocks, images


def _leaderboard(run: RunView, opening: Sequence[Block]) -> str:
    for limit in (100, 20, 0):
        digests = [block for e in run.experiments.values() for block in pages.digest(e, limit)]
        text = as_markdown([*opening, *digests, *pages.closing(run)])
        if len(text.encode(errors="replace")) < _JOB_SUMMARY_BYTES:
            break
    return text


def _for_papers(run: RunView, contests: Sequence[skill.Contest]) -> dict[str, Table]:
    found = {"verdicts": tables.papers_table(run)}
    if len(contests) > 1:
        found["skill"] = skill.overview(contests)
    for experiment in run.experiments.values():
        found[f"{experiment.stem}-ranking"] = tables.ranking_table(experiment)
        found[f"{experiment.stem}-claims"] = tables.brief_claims_table(experiment)
    return found
