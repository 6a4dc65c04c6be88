"""`filterbench assimilate`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from filterbench.cli import options


def assimilate(
    experiment: Annotated[str, Argument(metavar="EXPERIMENT.toml")],
    observations: Annotated[
        Path,
        Option(metavar="FILE.csv", help="A header; then a time and the values, a row a cycle."),
    ],
    out: options.Out = Path("results/assimilation"),
    filters: options.Filters = None,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    changes: options.Changes = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="For a code page, as cp1252.")
    ] = None,
) -> None:
    """Filter your own observations, and rank the entries by their likelihood."""
    from tabulate import tabulate

    from filterbench.data import assimilation
    from filterbench.results.folder import require_room

    require_room(out, "assimilation", inputs=[observations, Path(experiment)])
    found = assimilation.assimilate(
        experiment,
        observations,
        filters=options.guests(filters, parameters),
        seed=seed,
        overrides=options.values(changes, "--set"),
        decimal=decimal,
        encoding=encoding,
    )
    found.save(out)
    shown = found.scores.drop(columns="seconds").astype(object)
    rows = shown.where(shown.notna(), None).to_dict("records")
    print(tabulate(rows, "keys", floatfmt=".6g", disable_numparse=[0]))
    print(f"\nEstimates: {out / 'estimates.csv'}")
    raise typer.Exit(0 if found.ok else 1)
