"""`filterbench report`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that `run` wrote.")] = Path(
        "results"
    ),
    png: Annotated[bool, Option("--png", help="Write each figure as PNG too.")] = False,
    pdf: Annotated[bool, Option("--pdf", help="Write each figure as PDF too.")] = False,
) -> None:
    """Rebuild every report and figure from stored results, without running anything."""
    from filterbench.reports.pages.summary import summary
    from filterbench.reports.results import rebuild_reports

    formats = [name for name, is_wanted in (("png", png), ("pdf", pdf)) if is_wanted]
    results = rebuild_reports(folder, formats)
    print(summary(results))
    print(f"\nLeaderboard: {folder / 'leaderboard.md'}")
