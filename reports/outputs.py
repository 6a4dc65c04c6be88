"""Every report of a run, as the contents of files."""

from collections.abc import Sequence

from filterbench.reports import pages, skill
from filterbench.reports.document import Block, Span, paragraph
from filterbench.reports.markdown import as_markdown
from filterbench.reports.results import Results
from filterbench.reports.views import RunView

LEADERBOARD = "leaderboard.md"
_JOB_SUMMARY_BYTES = 1_000_000  # GitHub refuses a summary over 1 MiB


def report_files(results: Results, formats: Sequence[str] = ()) -> dict[str, bytes]:
    """By path within the result folder."""
    run = RunView(results)
    contests = skill.contests(run)
    opening = [*pages.opening(run), *skill.overview_section(contests)]
    back = paragraph(Span("Back to the leaderboard", link=LEADERBOARD))
    texts = {LEADERBOARD: _leaderboard(run, opening)}
    if len(contests) > 1:
        texts[skill.PAGE] = as_markdown([*skill.page(contests), back])
    for experiment in run.experiments.values():
        texts[pages.page_of(experiment)] = as_markdown(
            [*pages.details(experiment, []), back], "../"
        )
    return {path: text.encode(errors="replace") for path, text in texts.items()}


def _leaderboard(run: RunView, opening: Sequence[Block]) -> str:
    for limit in (100, 20, 0):
        digests = [block for e in run.experiments.values() for block in pages.digest(e, limit)]
        text = as_markdown([*opening, *digests, *pages.closing(run)])
        if len(text.encode(errors="replace")) < _JOB_SUMMARY_BYTES:
            break
    return text
