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
    filters: options.Filters = None,
    parameters: options.Parameters = None,
    setting: Annotated[
        str | None, Option(metavar="NAME", help="Which of the file's settings.")
    ] = None,
    metric: Annotated[str, Option(metavar="NAME", help="The score to optimise.")] = "rmse",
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
) -> None:
    """Search an entry's parameters, on replicates that `run` never scores."""
    from filterbench import tuning

    guests = options.guests(filters, parameters)
    if len(guests) + (entry is not None) != 1:
        raise InputError("name one entry of the experiment, or give one --filter")
    axes = options.axes(grid)
    with options.progress_bar() as progress:
        found = tuning.tune(
            experiment,
            entry or guests[0],
            axes,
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
