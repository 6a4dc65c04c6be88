"""Gather the outcomes of tasks into the tables of a run."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from filterbench.results.claim_rows import claim_row
from filterbench.results.tables import RunTables
from filterbench.scoring import statistics
from filterbench.spec.schema.experiment import Experiment
from filterbench.twin.outcome import Outcome

Outcomes = Mapping[tuple[str, str], Sequence[Outcome]]
"""By experiment and full entry name, in order of replicate."""

_NAMES = ["experiment", "setting", "entry"]
_DIAGNOSTIC_COLUMNS = [*_NAMES, "replicate", "status", "note", "diverged", "reused"]
_SCORE_COLUMNS = [*_NAMES, "replicate", "filter", "rmse", "diverged", "seconds", "status", "note"]
_SCORE_COLUMNS += ["reused", "forecast_rmse", "mse_trace", "spread", "spread_ratio", "crps"]
_SCORE_COLUMNS += ["covariance_rank", "evaluations", "seconds_per_cycle", "lost", "fair_crps"]
_CLAIM_COLUMNS = ["experiment", "claim", "origin", "target", "measured", "low", "high", "verdict"]
_CLAIM_COLUMNS += ["expected", "quantity", "says", "source", "reason", "note", "role", "statement"]
_CLAIM_COLUMNS += ["single_runs", "replicates", "replicates_needed"]
_SERIES_COLUMNS = [*_NAMES, "series", "x", "y", "value", "low", "high"]


def runs_of(experiment: Experiment, name: str, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Return the rows of scores.csv or diagnostics.csv for the entry with this full `name`."""
    setting, own = experiment.locate(name)
    runs = pd.DataFrame([row | {"reused": o.reused} for o in outcomes for row in o.rows])
    runs["diverged"] = runs["status"] == "diverged"
    runs = runs.assign(experiment=experiment.name, setting=setting, entry=name)
    if entry := experiment.settings[setting].entries.get(own):
        runs["filter"] = entry.label
        first_stage = runs["diverged"].iloc[: experiment.settings[setting].run.replicates]
        if entry.added and first_stage.all():  # no chance event, but a broken filter
            runs["status"] = "failed"
    return runs


def gather(experiments: Sequence[Experiment], outcomes: Outcomes, run: dict[str, Any]) -> RunTables:
    """Make the tables of a run.

    Args:
        experiments: The experiments that ran.
        outcomes: What their tasks found. An entry without any is left out, with its claims.
        run: The content of run.json, from `describe_run`.
    """
    scores: list[pd.DataFrame] = []
    diagnostics: list[pd.DataFrame] = []
    claims: list[dict[str, Any]] = []
    series = []
    for experiment in experiments:
        runs = {}
        for name, setting, _ in experiment.parts():
            if found := outcomes.get((experiment.name, name)):
                runs[name] = runs_of(experiment, name, found)
                (scores if "filter" in runs[name] else diagnostics).append(runs[name])
                names = {"experiment": experiment.name, "setting": setting, "entry": name}
                series += [curve.assign(**names) for curve in _curves(found)]
        claims += filter(None, (claim_row(experiment, name, runs) for name in experiment.claims))
    return RunTables(
        scores=_table(scores, _SCORE_COLUMNS).astype({"lost": "boolean"}),
        claims=pd.DataFrame(claims, columns=_CLAIM_COLUMNS),
        diagnostics=_table(diagnostics, _DIAGNOSTIC_COLUMNS),
        series=_table(series, _SERIES_COLUMNS),
        run=run,
    )


def _table(parts: list[pd.DataFrame], first: list[str]) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return table.reindex(columns=[*first, *(name for name in table if name not in first)])


def _curves(outcomes: Sequence[Outcome]) -> list[pd.DataFrame]:
    """Each series, summarised over its replicates."""
    by_name = defaultdict(list)
    for outcome in outcomes:
        for curve in outcome.curves:
            by_name[curve["name"]].append(curve)
    tables = []
    for name, parts in by_name.items():
        longest = max(parts, key=lambda part: len(part["x"]))
        rows = [row for part in parts for row in part["values"]]
        values = np.full((len(rows), len(longest["x"])), np.nan)
        for place, row in enumerate(rows):
            values[place, : len(row)] = row
        value, low, high = _centre_and_band(values, longest["summary"])
        columns = {"series": name, "x": np.array(longest["x"], dtype=float)}
        columns["y"] = np.array(longest["y"], dtype=float) if longest["y"] else np.nan
        tables.append(pd.DataFrame(columns | {"value": value, "low": low, "high": high}))
    return tables


def _centre_and_band(values: Any, summary: str) -> tuple[Any, Any, Any]:
    if summary == "single":
        return values[0], np.nan, np.nan
    whole = np.isfinite(values).all(axis=1)
    if summary == "share" and whole.any():  # a run that diverged early has no histogram
        values = values[whole]
    return statistics.bands(np.where(np.isnan(values), np.inf, values), summary)
