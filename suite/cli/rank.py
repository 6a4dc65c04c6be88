"""`filterbench rank`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from filterbench.cli import options


def rank(
    filter: Annotated[str, Argument(help=f"The filter to rank: {options.FILTER_FORMS}.")],
    parameters: options.Parameters = None,
    grid: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B,C", help="Values to try.  [default: inflation and halfwidth]"),
    ] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    out: options.Out = Path("results/rank"),
    time_limit: options.TimeLimit = None,
    transcript: options.Transcript = None,
) -> None:
    """Check a filter, tune it, and score it beside our own of its kind and the best of all."""
    from filterbench.league.rank import rank as rank_among_league

    given, axes = options.values(parameters, "--param"), options.axes(grid)
    with options.progress_bar("trials", resumable=False) as progress:
        found = rank_among_league(
            filter,
            given,
            axes,
            seed=seed,
            jobs=jobs,
            out=out,
            time_limit=time_limit,
            progress=progress,
        )
    print(found)
    print(f"\nRankings and figures: {out / 'leaderboard.md'}")
    raise typer.Exit(0 if found.ok else 1)
