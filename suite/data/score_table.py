"""The table of scores of `assimilate`, with ranks that follow the evidence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from filterbench.data.filtering import EntryRun
from filterbench.data.recorder import SCORES
from filterbench.data.tables.remarks import Remarks
from filterbench.data.truth import TRUTH_SCORES
from filterbench.scoring.ranking import ranks_from
from filterbench.scoring.statistics import MIN_REPLICATES

_ROUNDING = 1e-6  # log-likelihoods that agree to this are a tie


def best_first(runs: Sequence[EntryRun]) -> list[EntryRun]:
    """Sort by log-likelihood, and then by forecast RMSE. Runs without a score come last."""
    table = pd.DataFrame([run.scores for run in runs], columns=SCORES[:2])
    return [runs[i] for i in table.sort_values(SCORES[:2], ascending=[False, True]).index]


def score_table(runs: Sequence[EntryRun], remarks: Remarks) -> pd.DataFrame:
    """A row for each run, in order. A run ranks below those whose interval lies above its own."""
    rows = [
        {"entry": run.name, "status": _status(run), "note": "; ".join(run.notes)} | run.scores
        for run in runs
    ]
    has_truth = any(run.data_setting.truth is not None for run in runs)
    scores = [*SCORES, *TRUTH_SCORES] if has_truth else SCORES
    intervals = [f"{name}_{end}" for name in scores for end in ("low", "high")]
    columns = ["entry", *scores, "seconds", "status", "note", *intervals, "seeds"]
    table = pd.DataFrame(rows, columns=columns).astype({"seeds": "Int64"})
    ranked = [run for run in runs if not np.isnan(run.scores.get("log_likelihood", np.nan))]
    low, high = np.reshape([_interval(run) for run in ranked], (-1, 2)).T
    groups = pd.factorize(np.array([_scored_values(run) for run in ranked], dtype=object))[0]
    beats = (low[:, None] > high + _ROUNDING) | ((high[:, None] > high) & (high == -np.inf))
    ranks = dict(zip(ranked, ranks_from(beats & (groups[:, None] == groups)), strict=True))
    table.insert(1, "rank", pd.Series([ranks.get(run) for run in runs], dtype="Int64"))
    if groups.any():
        remarks.note(
            "The settings score different values, so an entry is ranked only among those that "
            "score the same."
        )
    if len(ranked) > 1 and (high == np.inf).any():
        remarks.note(
            f"A random filter needs {MIN_REPLICATES} seeds for an interval, and without one it "
            "ranks below no other entry. Raise run.replicates, or leave it out."
        )
    return table


def _status(run: EntryRun) -> str:
    return "logged" if run.log and run.status == "ok" else run.status


def _interval(run: EntryRun) -> tuple[float, float]:
    """The log-likelihood's interval, which is a point for a deterministic or diverged filter."""
    value = run.scores["log_likelihood"]
    if not run.is_random or run.status == "diverged":
        return value, value
    scores = run.scores
    return scores.get("log_likelihood_low", -np.inf), scores.get("log_likelihood_high", np.inf)


def _scored_values(run: EntryRun) -> bytes:
    """Likelihoods compare only if they are of the same values."""
    values = run.data_setting.values[run.data_setting.setting.run.burn_in :]
    return np.sort(values[~np.isnan(values)]).tobytes()
