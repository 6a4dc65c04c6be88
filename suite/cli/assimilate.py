"""`filterbench assimilate`"""

import logging
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from filterbench.cli import options


def assimilate(
    experiment: Annotated[
        str,
        Argument(
            metavar="EXPERIMENT.toml", help="The file that describes the model and the filters."
        ),
    ],
    observations: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="Your data, with a time and the observed values in each row. It may be CSV or "
            "other text, .xlsx, "
            "JSON lines, .npy, .npz, .mat, Parquet or NetCDF.",
        ),
    ],
    out: options.Out = Path("results/assimilation"),
    filters: options.Filters = None,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    changes: options.Changes = None,
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The file's decimal mark, which is '.' or ','.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The file's text encoding, such as cp1252.")
    ] = None,
    transcript: options.Transcript = None,
) -> None:
    """Filter your own observations, and rank the filters by their likelihood."""
    from filterbench.data import assimilation
    from filterbench.reports.pages.assimilation import REPORT_FILES
    from filterbench.results.folder import require_writable

    require_writable(out, "assimilation", REPORT_FILES, [observations, Path(experiment)])
    # The warnings are printed below the scores.
    logging.getLogger("filterbench").addFilter(lambda record: not hasattr(record, "in_result"))
    with options.progress_bar("rows", resumable=False) as progress:
        found = assimilation.assimilate(
            experiment,
            observations,
            filters=options.guests(filters, parameters),
            seed=seed,
            overrides=options.values(changes, "--set"),
            decimal=decimal,
            encoding=encoding,
            progress=progress,
        )
    found.save(out)
    print(f"{found}\n\nEstimates: {out / 'estimates.csv'}\nReport: {out / 'report.html'}")
    raise typer.Exit(0 if found.ok else 1)
