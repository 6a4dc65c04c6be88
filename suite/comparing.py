"""Did a change make things worse?"""

import math
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from filterbench.errors import InputError
from filterbench.reports.pages.comparison import as_comment
from filterbench.reports.results import Results
from filterbench.scoring.comparison import changes_between
from filterbench.wording import printable


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found. It prints, and shows in a notebook, as its `markdown`."""

    ok: bool
    """Whether no entry got worse, stopped working, or became too slow."""
    table: pd.DataFrame
    """A row per entry: its `finding`, its `ratio` new / base with `low` and `high`, `slowdown`.

    `pairs` counts the replicates that both runs have. `detectable` is the smallest worsening of
    every score that would have been flagged with probability 80%, as a fraction, and
    `detectable_lost` is the smallest such rise in the share of lost runs. Each is infinite if
    nothing would have been flagged, and NaN if the scores are identical or missing.
    """
    caveats: list[str]
    """What else differs between the two runs."""
    markdown: str
    """The text that `filterbench compare` prints."""

    def __str__(self) -> str:
        return printable(self.markdown)

    def _repr_markdown_(self) -> str:
        return self.markdown


def compare(
    base: Results | str | Path,
    new: Results | str | Path,
    metric: str = "rmse",
    threshold: float = 0.02,
    max_slowdown: float | None = None,
) -> Comparison:
    """Compare two runs entry by entry, on the replicates that they share.

    For example, `assert compare("results/main", "results/branch").ok`.

    Args:
        base: The earlier results, or their folder.
        new: The later results, or their folder.
        metric: A score of which less is better.
        threshold: The smallest change worth reporting, as a fraction.
        max_slowdown: The fraction by which an entry's time may grow. By default any may.
    """
    for name, value in (("threshold", threshold), ("max_slowdown", max_slowdown)):
        if value is not None and not 0 <= value < math.inf:
            raise InputError(f"{name} is {value:g}; give a fraction of 0 or more")
    before, after = (run if isinstance(run, Results) else Results.load(run) for run in (base, new))
    found = changes_between(before, after, metric, threshold, max_slowdown)
    table = pd.DataFrame(
        {"experiment": change.pair.experiment, "entry": change.pair.new.name}
        | {"finding": change.finding}
        | dict(zip(("ratio", "low", "high"), change.ratio, strict=True))
        | {"slowdown": change.pair.slowdown, "pairs": change.pair.count}
        | {"detectable": change.detectable, "detectable_lost": change.detectable_lost}
        for change in found.changes
    )
    return Comparison(found.ok, table, found.caveats, as_comment(found))
