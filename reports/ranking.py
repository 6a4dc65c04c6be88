"""Entries in order of merit. Those that a paired test cannot separate share a rank."""

import pandas as pd

from filterbench.reports import statistics

COLUMNS = ["experiment", "setting", "entry", "filter", "rank", "median", "low", "high"]
COLUMNS += ["ratio", "ratio_low", "ratio_high", "diverged", "status", "note"]


def ranking(scores: pd.DataFrame, metric: str = "rmse") -> pd.DataFrame:
    """A row per entry: its median, its paired ratio to the setting's best, and its rank.

    Going down the medians, an entry takes the rank of its group's leader unless the sign test on
    their shared truths separates them. Failed and skipped entries come last, without a rank.
    """
    rows = []
    for _, setting in scores.groupby(["experiment", "setting"], sort=False):
        rows += _rank_setting(setting, metric)
    return pd.DataFrame(rows, columns=COLUMNS).astype({"rank": "Int64"})


def _rank_setting(scores: pd.DataFrame, metric: str) -> list[dict[str, object]]:
    scored, unscored = [], []
    for _, runs in scores.groupby("entry", sort=False):
        runs = runs.sort_values("replicate")
        spoiled = runs[runs["status"].isin(["failed", "skipped"])]
        telling = spoiled if len(spoiled) else runs.sort_values("diverged", ascending=False)
        row = telling.iloc[0][["experiment", "setting", "entry", "filter", "status", "note"]]
        if len(spoiled):
            unscored.append(row.to_dict())
        else:
            values = runs[metric].to_numpy(dtype=float)
            scored.append((values, row.to_dict() | {"diverged": runs["diverged"].mean()}))
    scored.sort(key=lambda pair: statistics.median(pair[0]).value)
    leader = 0
    for place, (values, row) in enumerate(scored):
        against_leader = statistics.median(statistics.paired_ratios(values, scored[leader][0]))
        if against_leader.low > 1:
            leader = place
        row["rank"] = leader + 1
        row["median"], row["low"], row["high"] = statistics.median(values)
        ratio = statistics.median(statistics.paired_ratios(values, scored[0][0]))
        row["ratio"], row["ratio_low"], row["ratio_high"] = ratio
    return [row for _, row in scored] + unscored
