"""`filterbench export`"""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from filterbench.cli import options


def export(
    experiment: Annotated[str, Argument(metavar="NAME | FILE.toml")],
    out: Annotated[Path, Option(metavar="DIR", help="A folder that is new or empty.")],
    setting: Annotated[
        str | None, Option(metavar="NAME", help="Which of the file's settings.")
    ] = None,
    train: Annotated[int, Option(metavar="N", help="Add training runs, with their truths.")] = 0,
    validation: Annotated[int, Option(metavar="N", help="Add validation runs, likewise.")] = 0,
    train_cycles: Annotated[
        int | None, Option(metavar="N", help="Their length.  [default: that of the test runs]")
    ] = None,
    format: Annotated[
        str, Option(metavar="KIND", help="With mat or csv, write such files beside the .npz files.")
    ] = "npz",
    seed: options.Seed = 0,
    replicates: options.Replicates = None,
    cycles: options.Cycles = None,
    changes: options.Changes = None,
) -> None:
    """Write an experiment's observations to files, for a filter that runs elsewhere."""
    from filterbench.datasets.description import Description
    from filterbench.datasets.export import export as write
    from filterbench.wording import one_line

    with options.progress_bar("runs", resumable=False) as progress:
        digest = write(
            experiment,
            out,
            setting=setting,
            train=train,
            validation=validation,
            train_cycles=train_cycles,
            format=format.lower(),
            seed=seed,
            replicates=replicates,
            cycles=cycles,
            overrides=options.values(changes, "--set"),
            progress=progress,
        )
    described = Description.read(out)
    for name, split in described.splits.items():
        print(f"{name}: {split.runs:,} runs of {split.cycles:,} cycles")
    names = sorted(file.name for file in out.iterdir())
    print(f"Wrote {out}: {one_line(', '.join(names), 400)}")
    print(f"The test set's digest is {digest}.")
    print("Save your estimates for test.npz as `mean` (replicates, cycles, n), and run")
    print(f"  filterbench score {shlex.quote(str(out))} FILE.npz --name NAME")
