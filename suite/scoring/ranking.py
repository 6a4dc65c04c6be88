"""Entries in order of merit. An entry ranks below those that clearly beat it."""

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
COLUMNS += ["lost", "evaluations", "replicates"]
_TEXT_COLUMNS = ["experiment", "setting", "entry", "filter", "status", "note"]
_ROUNDING = 1e-9  # errors that agree to this share are a tie
Runs = Mapping[str, NDArray[Any]]


def ranking(scores: pd.DataFrame) -> pd.DataFrame:
    """A row per entry: its median RMSE, its paired ratio to the setting's best, and its rank.

    The rows follow the medians over the replicates that all of a setting's entries have. The rank
    is 1 plus the number of entries that beat this one by the sign test on the truths that the two
    share. Failed and skipped entries come last, without a rank.
    """
    columns = {name: scores[name].to_numpy() for name in (*_TEXT_COLUMNS, "replicate", "diverged")}
    columns["rmse"] = RMSE.values(scores)
    columns |= {"lost": LOST.values(scores), "evaluations": EVALUATIONS.values(scores)}
    settings: dict[tuple[str, str], dict[str, list[int]]] = {}
    names = zip(*(columns[name] for name in _TEXT_COLUMNS[:3]), strict=True)
    for row, (experiment, setting, entry) in enumerate(names):
        settings.setdefault((experiment, setting), {}).setdefault(entry, []).append(row)
    rows = []
    for entries in settings.values():
        ordered = [sorted(r, key=columns["replicate"].__getitem__) for r in entries.values()]
        runs = [{name: column[places] for name, column in columns.items()} for places in ordered]
        rows += _rank_setting(runs)
    return pd.DataFrame(rows, columns=COLUMNS).astype({"rank": "Int64"})


def paired_ratio(first: NDArray[Any], second: NDArray[Any]) -> statistics.Estimate:
    """Return the median of first / second, each (replicates,), over those that both have."""
    shared = min(len(first), len(second))
    return statistics.median(statistics.paired_ratios(first[:shared], second[:shared]))


def ranks_from(beats: NDArray[Any]) -> NDArray[Any]:
    """The ranks (entries,), given whether entry i clearly beats entry j, as `beats[i, j]`.

    An entry's rank is 1 plus the number that beat it, directly or through others, so it always lies
    below them. Entries that beat each other in a circle share a rank.
    """
    above = beats.copy()
    for middle in range(len(above)):
        above[above[:, middle]] |= above[middle]
    return 1 + (above & ~above.T).sum(axis=0)


def _sign_tests(errors: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Return (entries, entries): whether the interval of j's error over i's lies above 1."""
    counts = np.array([len(each) for each in errors], dtype=int)
    table = np.full((len(errors), counts.max(initial=0)), np.nan)
    for row, each in zip(table, errors, strict=True):
        row[: len(each)] = each
    # The interval starts at an order statistic, which says how many pairs may go the other way.
    needed = np.array([count - statistics.median(np.arange(count)).low for count in counts])
    beats = np.zeros((len(errors), len(errors)), dtype=bool)
    for i, own in enumerate(table):
        wins = (own * (1 + _ROUNDING) < table).sum(axis=1)
        beats[i] = wins >= np.where(counts < counts[i], needed, needed[i])
    return beats


def _rank_setting(entries: Sequence[Runs]) -> list[dict[str, Any]]:
    scored, unscored = [], []
    for runs in entries:
        without_score = (runs["status"] == "failed") | (runs["status"] == "skipped")
        diverged = runs["diverged"].astype(bool)
        example = np.argmax(without_score if without_score.any() else diverged)
        row = {name: runs[name][example] for name in _TEXT_COLUMNS}
        row["replicates"] = len(diverged)
        if without_score.any():
            unscored.append(row)
        else:
            values = runs["rmse"]
            row["median"], row["low"], row["high"] = statistics.median(values)
            row["evaluations"] = np.median(runs["evaluations"])
            scored.append(
                (values, row | {"diverged": diverged.mean(), "lost": runs["lost"].mean()})
            )
    shared = min((len(values) for values, _ in scored), default=0)

    def on_shared_truths(pair: tuple[NDArray[Any], Any]) -> tuple[bool, float]:
        median = statistics.median(pair[0][:shared]).value
        return bool(np.isnan(median)), median

    scored.sort(key=on_shared_truths)
    ranks = ranks_from(_sign_tests([values for values, _ in scored]))
    for rank, (values, row) in zip(ranks, scored, strict=True):
        row["rank"] = rank
        row["ratio"], row["ratio_low"], row["ratio_high"] = paired_ratio(values, scored[0][0])
    return [row for _, row in scored] + unscored
