"""`filterbench tune`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from filterbench.cli import options
from filterbench.errors import InputError


def tune(
    experiment: Annotated[str, Argument(metavar="NAME | FILE.toml")],
    entry: Annotated[str | None, Argument(metavar="[ENTRY]", help="Or give --filter.")] = None,
    grid: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B,C", help="Values to try.  [default: the entry's `tune` table]"),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        Option(
            "--range",
            metavar="KEY=LOW:HIGH",
            help="Let an optimiser search between these. KEY+KEY share one value.",
        ),
    ] = None,
    observations: Annotated[
        Path | None,
        Option(metavar="FILE", help="Maximise the likelihood of these data. No files are written."),
    ] = None,
    filters: options.Filters = None,
    parameters: options.Parameters = None,
    setting: Annotated[
        str | None, Option(metavar="NAME", help="Which of the file's settings.")
    ] = None,
    metric: Annotated[
        str | None, Option(metavar="NAME", help="The score to optimise.  [default: rmse]")
    ] = None,
    seed: options.Seed = 0,
    replicates: options.Replicates = None,
    cycles: options.Cycles = None,
    changes: options.Changes = None,
    jobs: options.Jobs = None,
    out: options.Out = Path("results/tuning"),
    fresh: options.Fresh = False,
    resume: options.Resume = False,
    time_limit: options.TimeLimit = None,
    scheduler: options.Scheduler = None,
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The decimal mark of the observations.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The text encoding of the observations.")
    ] = None,
    transcript: options.Transcript = None,
) -> None:
    """Find the best parameters, Q or R, on fresh truths or on your own observations."""
    from filterbench import tuning

    guests = options.guests(filters, parameters)
    if len(guests) + (entry is not None) != 1:
        raise InputError("name one entry of the experiment, or give one --filter")
    axes = options.axes(grid)
    ends = {key: _ends(key, text) for key, text in options.assignments(ranges, "--range").items()}
    with options.progress_bar(resumable=observations is None) as progress:
        found = tuning.tune(
            experiment,
            entry or guests[0],
            axes,
            ranges=ends,
            observations=observations,
            decimal=decimal,
            encoding=encoding,
            setting=setting,
            metric=metric,
            seed=seed,
            replicates=replicates,
            cycles=cycles,
            overrides=options.values(changes, "--set"),
            jobs=jobs,
            out=out,
            fresh=fresh,
            resume=resume,
            time_limit=time_limit,
            scheduler=scheduler,
            progress=progress,
        )
    print(found)
    raise typer.Exit(0 if found.best else 1)


def _ends(key: str, text: str) -> tuple[float, float]:
    low, _, high = text.partition(":")
    try:
        return float(low), float(high)
    except ValueError:
        raise InputError(f"--range {key}={text}: write two numbers, as in {key}=0.1:10") from None
