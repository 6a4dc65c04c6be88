"""Entries in order of merit. Those that a paired test cannot separate share a rank."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from filterbench.metrics.accuracy import RMSE
from filterbench.metrics.cost import EVALUATIONS
from filterbench.metrics.tracking import LOST
from filterbench.scoring import statistics

COLUMNS = ["experiment", "setting", "entry", "filter", "rank", "median", "low", "high"]
COLUMNS += ["ratio", "ratio_low", "ratio_high", "diverged", "status", "note"]
COLUMNS += ["lost", "evaluations"]
_WORDS = ["experiment", "setting", "entry", "filter", "status", "note"]
Runs = Mapping[str, NDArray[Any]]


def ranking(scores: pd.DataFrame) -> pd.DataFrame:
    """A row per entry: its median RMSE, its paired ratio to the setting's best, and its rank.

    Going down the medians, an entry takes the rank of its group's leader unless the sign test on
    their shared truths separates them. Failed and skipped entries come last, without a rank.
    """
    columns = {name: scores[name].to_numpy() for name in (*_WORDS, "replicate", "diverged")}
    columns["rmse"] = RMSE.values(scores)
    columns |= {"lost": LOST.values(scores), "evaluations": EVALUATIONS.values(scores)}
    settings: dict[tuple[str, str], dict[str, list[int]]] = {}
    names = zip(*(columns[name] for name in _WORDS[:3]), strict=True)
    for row, (experiment, setting, entry) in enumerate(names):
        settings.setdefault((experiment, setting), {}).setdefault(entry, []).append(row)
    rows = []
    for entries in settings.values():
        ordered = [sorted(r, key=columns["replicate"].__getitem__) for r in entries.values()]
        runs = [{name: column[places] for name, column in columns.items()} for places in ordered]
        rows += _rank_setting(runs)
    return pd.DataFrame(rows, columns=COLUMNS).astype({"rank": "Int64"})


def paired_ratio(first: NDArray[Any], second: NDArray[Any]) -> statistics.Estimate:
    """The median over the replicates that both have."""
    shared = min(len(first), len(second))
    return statistics.median(statistics.paired_ratios(first[:shared], second[:shared]))


def _rank_setting(entries: Sequence[Runs]) -> list[dict[str, Any]]:
    scored, unscored = [], []
    for runs in entries:
        spoiled = (runs["status"] == "failed") | (runs["status"] == "skipped")
        diverged = runs["diverged"].astype(bool)
        telling = np.argmax(spoiled if spoiled.any() else diverged)
        row = {name: runs[name][telling] for name in _WORDS}
        if spoiled.any():
            unscored.append(row)
        else:
            values = runs["rmse"]
            row["median"], row["low"], row["high"] = statistics.median(values)
            row["evaluations"] = np.median(runs["evaluations"])
            scored.append(
                (values, row | {"diverged": diverged.mean(), "lost": runs["lost"].mean()})
            )
    scored.sort(key=lambda pair: (np.isnan(pair[1]["median"]), pair[1]["median"]))
    leader = 0
    for place, (values, row) in enumerate(scored):
        if paired_ratio(values, scored[leader][0]).low > 1:
            leader = place
        row["rank"] = leader + 1
        row["ratio"], row["ratio_low"], row["ratio_high"] = paired_ratio(values, scored[0][0])
    return [row for _, row in scored] + unscored
