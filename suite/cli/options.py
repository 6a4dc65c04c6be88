"""Options that several commands share."""

import shlex
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from filterbench.errors import InputError

if TYPE_CHECKING:
    from filterbench.spec.reading.guests import Guest

FILTER_FORMS = "file.py:Class, module:Class, 'cmd:COMMAND LINE', an entry point or a built-in name"
_FILTER_HELP = f"Add a filter, named as {FILTER_FORMS}."
Filters = Annotated[list[str] | None, Option("--filter", metavar="FILTER", help=_FILTER_HELP)]
Parameters = Annotated[
    list[str] | None,
    Option(
        "--param",
        "-p",
        metavar="KEY=VALUE",
        help="Set a parameter of the filter, as in members=20.",
    ),
]
Changes = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the experiment, as in observations.variance=4.",
    ),
]
Seed = Annotated[int, Option(metavar="N", help="The seed of every random draw.")]
Replicates = Annotated[
    int | None,
    Option(metavar="N", help="The number of independent runs, in place of run.replicates."),
]
Cycles = Annotated[
    int | None,
    Option(metavar="N", help="The number of cycles in each run, in place of run.cycles."),
]
Jobs = Annotated[
    int | None, Option(metavar="N", help="The number of worker processes.  [default: every core]")
]
Out = Annotated[Path, Option(metavar="DIR", help="Write the results to this folder.")]
Fresh = Annotated[
    bool, Option("--fresh", help="Compute everything again, and reuse nothing from --out.")
]
Resume = Annotated[
    bool,
    Option("--resume", help="Reuse the finished work of your own code too, if it is unchanged."),
]
TimeLimit = Annotated[
    float | None,
    Option(
        metavar="SECONDS",
        help="Stop a filter that takes longer than this on one block of replicates.  "
        "[default: 600 for your own code]",
    ),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]


def _keep_transcript(context: typer.Context, path: Path | None) -> None:
    if path is None:
        return
    from filterbench.spec.user_code.programs.transcript import recording

    context.with_resource(recording(path))


Transcript = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        callback=_keep_transcript,
        help="Append every line that a cmd: filter gets or writes to this file.",
    ),
]


def value_of(text: str) -> Any:
    """Read text as a TOML value, such as a number or a list. Anything else stays text."""
    literal = text
    if text.strip().lower() in {"true", "false"}:
        literal = text.strip().lower()
    elif text.startswith("."):  # TOML wants 0.5 for .5
        literal = f"0{text}"
    try:
        return tomllib.loads(f"value = {literal}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def assignments(pairs: list[str] | None, option: str) -> dict[str, str]:
    """Split KEY=VALUE pairs, whose values stay text. Messages name the `option`."""
    found: dict[str, str] = {}
    for pair in pairs or []:
        key, equals, text = pair.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"{option} {pair}: write it as KEY=VALUE")
        key, text = key.strip(), text.strip()
        if found.get(key, text) != text:
            print(f"warning: {option} {key} is given twice, and {text} is used", file=sys.stderr)
        found[key] = text
    return found


def values(pairs: list[str] | None, option: str) -> dict[str, Any]:
    """Split KEY=VALUE pairs, and read each value as `value_of` does."""
    return {key: value_of(text) for key, text in assignments(pairs, option).items()}


def axes(pairs: list[str] | None) -> dict[str, list[Any]]:
    return {
        key: [value_of(part.strip()) for part in text.strip("[]").split(",") if part.strip()]
        for key, text in assignments(pairs, "--grid").items()
    }


def guests(
    filters: list[str] | None,
    parameters: list[str] | None,
    names: list[str] | None = None,
    replaces: list[str] | None = None,
    mapped: list[str] | None = None,
) -> list["Guest"]:
    """The parameters go to every filter; names and replaced entries go to them in order."""
    from itertools import zip_longest

    from filterbench.spec.reading.guests import Guest

    filters, names, replaces = filters or [], names or [], replaces or []
    if parameters and not filters:
        raise InputError(
            "--param goes with --filter; for a file's entry use --set entries.NAME.KEY=VALUE"
        )
    if max(len(names), len(replaces)) > len(filters):
        raise InputError("each --name and --replace needs a --filter of its own")
    if mapped and not replaces:
        raise InputError("--map goes with --replace; to give a value, use --param")
    given, renamed = values(parameters, "--param"), assignments(mapped, "--map")
    return [
        Guest(f, given, name, entry, renamed if entry else {})
        for f, name, entry in zip_longest(filters, names, replaces)
    ]


@contextmanager
def progress_bar(
    unit: str = "tasks", resumable: bool = True
) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that moves a bar, if there is a terminal.

    On Ctrl-C it says what was saved, and how to go on if the command is `resumable`.
    """
    try:
        with _bar(unit) if sys.stderr.isatty() else nullcontext(lambda *_: None) as progress:
            yield progress
    except KeyboardInterrupt:
        if not resumable:
            print("Stopped. Nothing was saved.", file=sys.stderr)
            raise typer.Exit(130) from None
        words = [word for word in sys.argv[1:] if word not in ("--fresh", "--resume")]
        command = shlex.join(["filterbench", *words, "--resume"])
        print(f"Stopped. Finished work is kept. To do the rest:\n  {command}", file=sys.stderr)
        raise typer.Exit(130) from None


@contextmanager
def _bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = ("Running", BarColumn(), MofNCompleteColumn(), unit, TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
