"""`filterbench report`"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from filterbench.errors import InputError


@contextmanager
def result_errors() -> Iterator[None]:
    """A result folder that cannot be read or written is bad input."""
    from filterbench.reports.results import ResultsError

    try:
        yield
    except ResultsError as error:
        raise InputError(str(error)) from None


def report(
    folder: Annotated[Path, Argument(metavar="DIR")] = Path("results"),
    png: Annotated[bool, Option("--png", help="Write each figure as PNG too.")] = False,
    pdf: Annotated[bool, Option("--pdf", help="Write each figure as PDF too.")] = False,
) -> None:
    """Rebuild every report and figure from stored results, without running anything."""
    from filterbench.reports.results import rebuild_reports
    from filterbench.reports.summary import summary

    with result_errors():
        results = rebuild_reports(folder, ["png"] * png + ["pdf"] * pdf)
    print(summary(results))
    print(f"\nLeaderboard: {folder / 'leaderboard.md'}")
