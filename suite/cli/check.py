"""`filterbench check`"""

import sys
import time
from typing import Annotated

import typer

from filterbench.cli import options

_PATIENCE = 5.0  # seconds between lines of progress, where there is no terminal for a bar
_ON_HELP = "The system that is written into the filter: an experiment, or FILE:SETTING."


def check(
    filter: Annotated[str, typer.Argument(help="file.py:Class, module:Class or a built-in name.")],
    parameters: options.Parameters = None,
    on: Annotated[str | None, typer.Option(metavar="EXPERIMENT", help=_ON_HELP)] = None,
) -> None:
    """Test a filter on small problems, or against its own system. Warnings do not fail it."""
    from filterbench.conformance.checking import examination_of

    examination = examination_of(filter, options.values(parameters, "--param"), on)
    last_word = time.monotonic()
    with options.progress_bar("checks", resumable=False) as bar:

        def progress(done: int, total: int, name: str) -> None:
            nonlocal last_word
            bar(done, total)
            if not sys.stderr.isatty() and time.monotonic() - last_word > _PATIENCE:
                last_word = time.monotonic()
                print(f"check {done + 1} of {total}: {name}", file=sys.stderr)

        found = examination.findings(progress)
    print(found)
    raise typer.Exit(0 if found.ok else 1)
