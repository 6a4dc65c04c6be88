"""`filterbench score`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from filterbench.cli import options

_ESTIMATES_HELP = "An .npz or .mat file with `mean` (replicates, cycles, n), or a CSV file."


def score(
    folder: Annotated[Path, Argument(metavar="DIR", help="What `export` wrote.")],
    estimates: Annotated[Path, Argument(metavar="FILE", help=_ESTIMATES_HELP)],
    name: Annotated[
        str | None, Option(metavar="TEXT", help="Their name in the results.  [default: the file's]")
    ] = None,
    out: options.Out = Path("results/score"),
    replace: Annotated[
        str | None,
        Option(metavar="ENTRY", help="Take this entry's place, and be judged by its claims."),
    ] = None,
    as_is: Annotated[
        bool, Option("--as-is", help="Score them even if they seem shifted, or for another set.")
    ] = False,
    experiment: Annotated[
        Path | None,
        Option(
            metavar="FILE.toml", help="One with the same system, in place of the folder's copy."
        ),
    ] = None,
    filters: options.Filters = None,
    parameters: options.Parameters = None,
    only: Annotated[
        list[str] | None, Option(metavar="ENTRY", help="Run only these entries; * is a wildcard.")
    ] = None,
    jobs: options.Jobs = None,
) -> None:
    """Score estimates for an exported set, beside the experiment's filters on the same arrays."""
    from filterbench.datasets.scoring import score as score_estimates
    from filterbench.errors import InputError
    from filterbench.reports.pages.summary import summary
    from filterbench.wording import one_line

    if name and replace:
        raise InputError("--name and --replace exclude each other, as a stand-in keeps its entry's")
    with options.progress_bar(resumable=False) as progress:
        results = score_estimates(
            folder,
            estimates,
            name or estimates.stem,
            out,
            replaces=replace,
            as_is=as_is,
            experiment=experiment,
            filters=options.guests(filters, parameters),
            only=only or [],
            jobs=jobs,
            progress=progress,
        )
    for claim in results.unexpected.to_dict("records"):
        remedy = "; export more replicates" if claim["verdict"] == "inconclusive" else ""
        print(one_line(f"The claim {claim['claim']} is {claim['verdict']} on this set{remedy}."))
    print(summary(results))
    print(f"\nLeaderboard: {out / 'leaderboard.md'}")
    raise typer.Exit(0 if results.ok else 1)
