"""`filterbench compare`"""

import math
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from filterbench.errors import InputError


def compare(
    base: Annotated[Path, Argument(metavar="BASE_DIR", help="The results before the change.")],
    new: Annotated[Path, Argument(metavar="NEW_DIR", help="The results after the change.")],
    metric: Annotated[
        str, Option(metavar="NAME", help="The score to compare. Less of it must be better.")
    ] = "rmse",
    threshold: Annotated[
        float, Option(metavar="PERCENT", help="Ignore changes that are smaller than this.")
    ] = 2.0,
    max_slowdown: Annotated[
        float | None,
        Option(metavar="PERCENT", help="Also fail if an entry slows by more than this."),
    ] = None,
) -> None:
    """Compare two result folders, to see whether a change made a filter worse.

    It prints Markdown, and exits with 1 if there is a regression. A pass says how small a
    regression it could have seen.
    """
    for option, value in (("--threshold", threshold), ("--max-slowdown", max_slowdown)):
        if value is not None and not 0 <= value < math.inf:
            raise InputError(f"{option} is {value:g}; give a percentage of 0 or more")

    from filterbench import comparing

    slowdown = None if max_slowdown is None else max_slowdown / 100
    found = comparing.compare(base, new, metric, threshold / 100, slowdown)
    print(found.markdown, end="")
    raise typer.Exit(0 if found.ok else 1)
