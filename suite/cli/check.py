"""`filterbench check`"""

import sys
import time
from typing import Annotated

import typer

from filterbench.cli import options

_PROGRESS_INTERVAL = 5.0  # seconds between lines of progress, where there is no terminal for a bar
_FILTER_HELP = f"The filter to test: {options.FILTER_FORMS}."
_ON_HELP = (
    "For a filter that has its model written into it: the experiment that describes that model. "
    "Write FILE:SETTING to choose one of several settings."
)


def check(
    filter: Annotated[str, typer.Argument(help=_FILTER_HELP)],
    parameters: options.Parameters = None,
    on: Annotated[str | None, typer.Option(metavar="EXPERIMENT", help=_ON_HELP)] = None,
    transcript: options.Transcript = None,
) -> None:
    """Test a filter for bugs, on small problems or on its own model.

    The exit status is 1 if a check fails. Warnings do not count as failures.
    """
    from filterbench.conformance.checking import examination_of

    examination = examination_of(filter, options.values(parameters, "--param"), on)
    last_printed = time.monotonic()
    with options.progress_bar("checks", resumable=False) as bar:

        def progress(done: int, total: int, name: str) -> None:
            nonlocal last_printed
            bar(done, total)
            if not sys.stderr.isatty() and time.monotonic() - last_printed > _PROGRESS_INTERVAL:
                last_printed = time.monotonic()
                print(f"check {done + 1} of {total}: {name}", file=sys.stderr)

        found = examination.findings(progress)
    print(found)
    raise typer.Exit(0 if found.ok else 1)
