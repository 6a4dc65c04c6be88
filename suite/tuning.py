"""Fair tuning: a grid search on truths that no scored run ever sees."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tabulate import tabulate

from filterbench.api import STORE_FOLDER, all_overrides
from filterbench.errors import InputError, suggest
from filterbench.execution.preflight import checked
from filterbench.execution.session import Options, Progress, Session
from filterbench.execution.store import Store
from filterbench.reports import statistics
from filterbench.reports.results import Results
from filterbench.spec.experiment import Entry, Experiment
from filterbench.spec.figures import Figure
from filterbench.spec.grids import BadKey, points
from filterbench.spec.guests import Guest, as_guests, matches, with_guests
from filterbench.spec.reading import find, read_experiment

_LOST = 2.0  # a run has lost track when its score is this many times the best point's median


@dataclass(frozen=True)
class Tuning:
    table: pd.DataFrame
    """A row per grid point: its values, `mean`, `median`, `low`, `high`, `lost`, `diverged`."""
    best: dict[str, Any]
    """The values with the least mean score; empty if every point diverged or failed."""
    warnings: list[str]
    entry: str
    """The tuned entry, as TOML."""
    results: Results

    def __str__(self) -> str:
        shown = self.table.assign(**{"": np.where(self.table["best"], "best", "")}).drop(
            columns="best"
        )
        for share in ("lost", "diverged"):
            shown[share] = shown[share].map("{:.0%}".format).replace("nan%", "")
        table = tabulate(shown.to_dict("records"), "keys", floatfmt=".4g")
        return "\n\n".join(
            filter(None, [table, *(f"warning: {w}" for w in self.warnings), self.entry])
        )


def tune(
    experiment: str | Path,
    entry: Any,
    grid: Mapping[str, Sequence[Any]] | None = None,
    *,
    setting: str | None = None,
    metric: str = "rmse",
    seed: int = 0,
    replicates: int | None = None,
    cycles: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = 1,
    out: str | Path | None = None,
    fresh: bool = False,
    time_limit: float | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Score every combination of the `grid`'s values; the other arguments are those of `run`.

    `entry` is the name of one of the experiment's entries, a class or a `Guest`. The best point
    has the least *mean* score, so one that sometimes loses track is not chosen.
    """
    changes = all_overrides(overrides, replicates, cycles)
    source, setting, name = _subject(experiment, entry, setting, changes)
    original = source.settings[setting].entries[name]
    axes = {key: list(dict.fromkeys(values)) for key, values in (grid or original.tune).items()}
    if not axes:
        raise InputError(
            f"{name} has no `tune` table; give values, as in --grid inflation=1,1.02,1.05"
        )
    try:
        candidates = {" ".join(f"{k}={v}" for k, v in p.items()): p for p in points(axes, "--grid")}
    except BadKey as error:
        raise InputError(str(error)) from None
    search = checked(_search(source, setting, name, candidates, metric), bool(scheduler))
    store = None if out is None else Store(Path(out) / STORE_FOLDER, fresh)
    with Session(
        [search], Options(seed, jobs, store, time_limit, scheduler, "tuning", changes)
    ) as session:
        results = session.run(progress)
    if metric not in (known := list(results.scores.select_dtypes("number").columns)):
        raise InputError(f"there is no metric {metric!r}; {suggest(metric, known)}")
    if out is not None:
        results.save(out)
    table = _table(results.scores, candidates, metric)
    best = next(
        (p for p, chosen in zip(candidates.values(), table["best"], strict=True) if chosen), {}
    )
    toml = _as_toml(name, original, best, axes) if best else ""
    return Tuning(table, best, _warnings(results.scores, axes, best), toml, results)


def _subject(
    reference: str | Path, entry: Any, setting: str | None, changes: Mapping[str, Any]
) -> tuple[Experiment, str, str]:
    """The experiment, the setting and the name of the one entry to tune."""
    paths = find([reference])
    if len(paths) > 1:
        raise InputError(
            f"tuning takes one experiment; choose from {', '.join(p.stem for p in paths)}"
        )
    experiment = read_experiment(paths[0], changes)
    if setting is not None and setting not in experiment.settings:
        raise InputError(
            f"{paths[0]}: has no setting {setting!r}; {suggest(setting, experiment.settings)}"
        )
    if not isinstance(entry, str):
        guest = as_guests(entry)[0]
        [experiment] = with_guests(
            [experiment], [Guest(guest.filter, guest.parameters, guest.name)]
        )
    found = [
        (key, name)
        for key, candidate in experiment.settings.items()
        for name, each in candidate.entries.items()
        if setting in (None, key)
        and (matches(entry, key, name) if isinstance(entry, str) else each.added)
    ]
    if not found:
        hint = suggest(str(entry), [name for name, _, _ in experiment.parts()])
        raise InputError(f"{paths[0]}: has no entry {entry!r}; {hint}")
    if len(found) > 1:
        choices = ", ".join("/".join(filter(None, pair)) for pair in found[:20])
        raise InputError(f"{paths[0]}: that could mean {choices}; name one, or give --setting")
    return experiment, *found[0]


def _search(
    source: Experiment,
    setting: str,
    name: str,
    candidates: Mapping[str, dict[str, Any]],
    metric: str,
) -> Experiment:
    """An experiment whose entries are the grid's points."""
    base = source.settings[setting]
    original = base.entries[name]
    entries = {
        label: Entry(filter=original.filter, parameters=original.parameters | point)
        for label, point in candidates.items()
    }
    varied = [
        k for k in next(iter(candidates.values())) if len({p[k] for p in candidates.values()}) > 1
    ]
    figures = {}
    if varied:
        kind = "surface" if len(varied) > 1 else "sweep"
        figures["tuning"] = Figure.model_validate(
            {"kind": kind, "metric": metric} | dict(zip("xy", varied, strict=False))
        )
    settings = {"": base.model_copy(update={"entries": entries, "diagnostics": {}})}
    update = {
        "name": f"{source.name}-tuning",
        "title": f"Tuning {name} on {source.name}",
        "paper": "",
    }
    return source.model_copy(
        update=update | {"settings": settings, "claims": {}, "figures": figures}
    )


def _table(
    scores: pd.DataFrame, candidates: Mapping[str, dict[str, Any]], metric: str
) -> pd.DataFrame:
    samples = {
        label: np.where(runs["diverged"], np.inf, runs[metric].to_numpy(dtype=float))
        for label, runs in scores.groupby("entry", sort=False)
    }
    medians = {label: statistics.median(sample) for label, sample in samples.items()}
    least = min((m.value for m in medians.values() if not np.isnan(m.value)), default=np.nan)
    table = pd.DataFrame(
        point
        | {"mean": samples[label].mean()}
        | dict(zip(("median", "low", "high"), medians[label], strict=True))
        | {
            "lost": (samples[label] > _LOST * least).mean(),
            "diverged": np.isinf(samples[label]).mean(),
        }
        for label, point in candidates.items()
    )
    usable = table[np.isfinite(table["median"])].sort_values(["diverged", "mean", "median"])
    return table.assign(best=table.index.isin(usable.index[:1]))


def _warnings(
    scores: pd.DataFrame, axes: Mapping[str, list[Any]], best: Mapping[str, Any]
) -> list[str]:
    spoiled = scores[scores["status"].isin(["failed", "skipped"])].drop_duplicates("note")
    found = [f"{row.entry} {row.status}: {row.note}" for row in spoiled.itertuples()]
    if not best:
        return [*found, "no point of the grid gave a finite score; widen the grid"]
    for key, values in axes.items():
        numeric = all(isinstance(v, int | float) and not isinstance(v, bool) for v in values)
        if numeric and len(values) > 1 and best[key] in (min(values), max(values)):
            side = "lower" if best[key] == min(values) else "upper"
            found.append(f"{key} = {best[key]} lies on the {side} edge of the grid; extend it")
    return found


def _as_toml(
    name: str, entry: Entry, best: Mapping[str, Any], axes: Mapping[str, list[Any]]
) -> str:
    def literal(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, default=str)

    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else literal(name)
    values = {"filter": entry.reference} | entry.parameters | dict(best)
    grid = ", ".join(f"{axis} = {literal(tried)}" for axis, tried in axes.items())
    lines = [f"{field} = {literal(value)}" for field, value in values.items()]
    return "\n".join([f"[entries.{key}]", *lines, f"tune = {{ {grid} }}"])
