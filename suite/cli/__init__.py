"""The command line. Commands import what they need when they run, so that --help is instant."""

import gc
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from filterbench.cli.assimilate import assimilate
from filterbench.cli.check import check
from filterbench.cli.compare import compare
from filterbench.cli.export import export
from filterbench.cli.rank import rank
from filterbench.cli.report import report
from filterbench.cli.run import run
from filterbench.cli.score import score
from filterbench.cli.shipped import list_experiments, schema
from filterbench.cli.tune import tune
from filterbench.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _add(command: Callable[..., None], module: str) -> None:
    """Add a command that begins by preloading the module that does its work."""

    @app.command()
    @wraps(command)
    def preloading(**arguments: Any) -> None:
        from filterbench.execution.startup import preload

        preload(f"filterbench.{module}")
        command(**arguments)


_add(rank, "league.rank")
_add(run, "running")
app.command("list")(list_experiments)
_add(report, "reports.results")
_add(compare, "comparing")
_add(check, "conformance.checking")
_add(assimilate, "data.assimilation")
_add(tune, "tuning")
_add(export, "datasets.export")
_add(score, "datasets.scoring")
app.command()(schema)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("filterbench", version("filterbench"))
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Benchmarks for data-assimilation filters, with verdicts and error bars.

    Start with `check` to test a filter for bugs, `rank` to see how it compares with others, or
    `assimilate` to filter your own data.

    The exit status is 0 if all is as expected, 1 if it is not, and 2 for bad input.
    """


def main() -> None:
    gc.set_threshold(100_000)  # imports make many objects, and hardly any garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A file or a pipe gets UTF-8. A terminal may lack ± and ≤.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # skips the garbage collection at exit, which is slow and frees nothing useful
