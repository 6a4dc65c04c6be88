"""`filterbench check`"""

import sys
import time
from typing import Annotated

import typer

from filterbench.cli import options

_PATIENCE = 5.0  # seconds, before progress is printed where there is no terminal
_ON_HELP = "The system that is written into the filter: an experiment, or FILE:SETTING."


def check(
    filter: Annotated[str, typer.Argument(help="file.py:Class, module:Class or a built-in name.")],
    parameters: options.Parameters = None,
    on: Annotated[str | None, typer.Option(metavar="EXPERIMENT", help=_ON_HELP)] = None,
) -> None:
    """Test a filter on small problems, or against its own system. Warnings do not fail it."""
    from filterbench.conformance.checking import examination_of

    examination = examination_of(filter, options.values(parameters, "--param"), on)
    started, on_terminal = time.monotonic(), sys.stderr.isatty()
    with options.progress_bar("checks", resumable=False) as bar:

        def progress(done: int, total: int, name: str) -> None:
            bar(done, total)
            if not on_terminal and time.monotonic() - started > _PATIENCE:
                print(f"check {done + 1} of {total}: {name}", file=sys.stderr)

        found = examination.findings(progress)
    print(found)
    raise typer.Exit(0 if found.ok else 1)
