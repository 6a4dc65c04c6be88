"""Fair tuning: a grid search on truths that no scored run ever sees."""

import html
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tabulate import tabulate

from filterbench.errors import InputError, suggest
from filterbench.execution.session import Options, Progress
from filterbench.metrics.catalogue import Catalogue
from filterbench.metrics.metric import Metric
from filterbench.models.parameters import BadKey
from filterbench.reports.results import Results
from filterbench.running import all_overrides, execute, preflight_twin_run, store_in
from filterbench.scoring import statistics
from filterbench.scoring.views import ExperimentView, RunView
from filterbench.spec.reading.files import find, read_experiment
from filterbench.spec.reading.grids import points
from filterbench.spec.reading.guests import Guest, as_guests, matches, with_guests
from filterbench.spec.schema.experiment import Entry, Experiment
from filterbench.spec.schema.figures import Figure
from filterbench.spec.user_code.sources import forget_loaded
from filterbench.wording import printable


@dataclass(frozen=True)
class Tuning:
    """What `tune` found."""

    table: pd.DataFrame
    """A row per grid point: its values, `mean`, `median`, `low`, `high`, `lost`, `diverged`."""
    best: dict[str, Any]
    """The values with the best mean score; empty if every point diverged or failed."""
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
        parts = [table, *(f"warning: {w}" for w in self.warnings), self.entry]
        return printable("\n\n".join(filter(None, parts)))

    def _repr_html_(self) -> str:
        text = "\n".join([*(f"warning: {w}" for w in self.warnings), self.entry])
        return f"{self.table.to_html(index=False)}<pre>{html.escape(text)}</pre>"


def tune(
    experiment: str | Path | Experiment,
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
    resume: bool = False,
) -> Tuning:
    """Score every combination of the `grid`'s values; the other arguments are those of `run`.

    The best point has the best *mean* score, so one that sometimes loses track is not chosen. For
    example, `tune("standard-lorenz96", "etkf-24", {"inflation": [1.01, 1.02, 1.04]}).best`.

    Args:
        experiment: One experiment, given as for `run`.
        entry: The name of one of its entries, a class or a function, or a `Guest`.
        grid: The values to try for each parameter. By default, the entry's `tune` table.
        setting: The name of a setting, if the experiment has several.
        metric: The score to optimise. `spread_ratio` is brought nearest to 1, and a bias to 0.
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
    search = _search(source, setting, name, candidates, metric)
    search = preflight_twin_run(search, bool(scheduler))
    record, cautions = _objective(search, metric)
    store = None if out is None else store_in(Path(out), [search], fresh, resume)
    options = Options(seed, jobs, store, time_limit, scheduler, "tuning", changes)
    results = execute([search], options, progress)
    if metric not in (known := list(results.scores.select_dtypes("number").columns)):
        raise InputError(f"there is no metric {metric!r}; {suggest(metric, known)}")
    completed = results.scores[results.scores["status"] == "ok"]
    if len(completed) and completed[metric].isna().all():
        reason = completed["note"].iloc[0] or "it does not show what that needs"
        raise InputError(f"{name} has no {metric}: {reason}; choose another --metric")
    if out is not None:
        results.save(out)
    table = _table(RunView(results).experiments[search.name], candidates, record)
    best = next(
        (p for p, chosen in zip(candidates.values(), table["best"], strict=True) if chosen), {}
    )
    toml = _as_toml(name, original, best, axes) if best else ""
    return Tuning(table, best, cautions + _warnings(results.scores, axes, best), toml, results)


def _subject(
    reference: str | Path | Experiment, entry: Any, setting: str | None, changes: Mapping[str, Any]
) -> tuple[Experiment, str, str]:
    """The experiment, the setting and the name of the one entry to tune."""
    forget_loaded()
    experiment, *others = (read_experiment(source, changes) for source in find([reference]))
    if others:
        names = ", ".join(each.name for each in [experiment, *others])
        raise InputError(f"tuning takes one experiment; choose from {names}")
    if setting is not None and setting not in experiment.settings:
        raise InputError(
            f"{experiment.path}: has no setting {setting!r}; "
            + suggest(setting, experiment.settings)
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
        raise InputError(f"{experiment.path}: has no entry {entry!r}; {hint}")
    if len(found) > 1:
        choices = ", ".join("/".join(filter(None, pair)) for pair in found[:20])
        raise InputError(
            f"{experiment.path}: that could mean {choices}; name one, or give --setting"
        )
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
        update=update
        | {
            "settings": settings,
            "claims": {},
            "measurements": {},
            "untested": [],
            "figures": figures,
        }
    )


def _objective(search: Experiment, metric: str) -> tuple[Metric, list[str]]:
    """The metric's record, and a warning if it does not say which way is better."""
    catalogue = Catalogue.for_reading(search.as_json()["settings"][""]["metrics"])
    record = catalogue[metric]
    if record.better or record.ideal is not None:
        return record, []
    if metric in catalogue.records and metric not in catalogue.described:
        raise InputError(
            f"--metric {metric}: it is no better for being lower or higher, so it cannot choose a "
            "point; tune on rmse or crps, or on spread_ratio for calibration"
        )
    return record, [
        f"nothing says which way {metric} is better, so the least was chosen; a function can say "
        'so with @filterbench.metric(better="higher") or "lower"'
    ]


def _table(
    search: ExperimentView, candidates: Mapping[str, dict[str, Any]], metric: Metric
) -> pd.DataFrame:
    rows = []
    for label, point in candidates.items():
        part = search.parts[label]
        values = part.values(metric.name)
        rows.append(
            point
            | {"mean": values.mean()}
            | dict(zip(("median", "low", "high"), statistics.median(values), strict=True))
            | {share: part.estimate(share).value for share in ("lost", "diverged")}
        )
    table = pd.DataFrame(rows)
    losses = table[["mean", "median"]]
    if metric.ideal is not None:
        losses = (losses - metric.ideal).abs()
    elif metric.better == "higher":
        losses = -losses
    usable = losses.assign(diverged=table["diverged"])[np.isfinite(table["median"])]
    usable = usable.sort_values(["diverged", "mean", "median"])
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
