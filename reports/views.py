"""A run by experiment and entry, with each entry's rows beside what run.json says of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_string_dtype

from filterbench.reports import statistics
from filterbench.reports.folder import file_stem
from filterbench.reports.results import Results
from filterbench.reports.run_file import ExperimentRecord, RunRecord, SettingRecord, own_name
from filterbench.reports.statistics import Estimate

_NOT_SPOILED_BY_DIVERGENCE = {"diverged", "seconds", "seconds_per_cycle", "evaluations"}


@dataclass(eq=False)
class Part:
    """An entry or a diagnostic."""

    name: str
    setting: str
    spec: SettingRecord
    runs: pd.DataFrame
    """In order of replicate."""
    _estimates: dict[str, Estimate] = field(default_factory=dict)

    @property
    def own(self) -> str:
        return own_name(self.setting, self.name)

    @property
    def is_entry(self) -> bool:
        return self.own in self.spec.entries

    @property
    def filter(self) -> str:
        return self.spec.entries[self.own].filter if self.is_entry else ""

    @property
    def parameters(self) -> dict[str, Any]:
        return self.spec.entries[self.own].parameters if self.is_entry else {}

    @property
    def added(self) -> bool:
        return self.is_entry and self.spec.entries[self.own].added

    @cached_property
    def status(self) -> str:
        """Either "failed" or "skipped" if any replicate is, and otherwise "ok"."""
        found = set(self.runs["status"].tolist())
        return next((status for status in ("failed", "skipped") if status in found), "ok")

    @property
    def note(self) -> str:
        """Why it has no scores."""
        if self.status == "ok":
            return ""
        return str(self.runs["note"][self.runs["status"] == self.status].iloc[0])

    @cached_property
    def diverged(self) -> NDArray[Any]:
        return self.runs["diverged"].to_numpy(dtype=bool)

    @cached_property
    def reused(self) -> bool:
        return bool(self.runs["reused"].any())

    def values(self, metric: str) -> NDArray[Any]:
        """A diverged run counts as infinite; a metric that is not reported is NaN."""
        if self.status != "ok" or metric not in self.runs or is_string_dtype(self.runs[metric]):
            return np.full(len(self.runs), np.nan)
        values = self.runs[metric].to_numpy(dtype=float)
        if metric in _NOT_SPOILED_BY_DIVERGENCE or np.isnan(values).all():
            return values
        return np.where(self.diverged, np.inf, values)

    def estimate(self, metric: str) -> Estimate:
        """The median; a share for `diverged`; the mean, which the bound limits, for `mse_trace`."""
        if metric not in self._estimates:
            self._estimates[metric] = self._estimate(metric)
        return self._estimates[metric]

    def _estimate(self, metric: str) -> Estimate:
        if self.status == "ok" and metric == "diverged":
            return statistics.share(self.diverged)
        values = self.values(metric)
        if metric in _NOT_SPOILED_BY_DIVERGENCE:
            values = values[~np.isnan(values)]
        return (statistics.mean if metric == "mse_trace" else statistics.median)(values)


@dataclass(eq=False)
class ExperimentView:
    name: str
    spec: ExperimentRecord
    claims: pd.DataFrame
    ranking: pd.DataFrame
    series: pd.DataFrame
    parts: dict[str, Part] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return self.spec.title or self.name

    @property
    def stem(self) -> str:
        return file_stem(self.name)

    @property
    def entries(self) -> list[Part]:
        return [part for part in self.parts.values() if part.is_entry]

    @cached_property
    def curves(self) -> dict[str, dict[str, pd.DataFrame]]:
        """By entry and series."""
        found: dict[str, dict[str, pd.DataFrame]] = {}
        for (entry, name), points in self.series.groupby(["entry", "series"], sort=False):
            found.setdefault(str(entry), {})[str(name)] = points
        return found


class RunView:
    def __init__(self, results: Results) -> None:
        self.results = results
        self.record = RunRecord.model_validate(results.run)
        claims, ranking, series = results.claims, results.ranking, results.series
        self.experiments = {
            name: ExperimentView(
                name, spec, _rows_of(claims, name), _rows_of(ranking, name), _rows_of(series, name)
            )
            for name, spec in self.record.experiments.items()
        }
        for table in (results.scores, results.diagnostics):
            for names, runs in table.groupby(["experiment", "setting", "entry"], sort=False):
                experiment, setting, entry = map(str, names)
                view = self.experiments[experiment]
                spec = view.spec.settings[setting]
                view.parts[entry] = Part(entry, setting, spec, runs.sort_values("replicate"))

    @property
    def parts(self) -> list[tuple[str, Part]]:
        """Each with the name of its experiment."""
        return [(e.name, part) for e in self.experiments.values() for part in e.parts.values()]

    @property
    def papers(self) -> dict[str, list[ExperimentView]]:
        """An experiment that names no paper stands for itself."""
        found: dict[str, list[ExperimentView]] = {}
        for experiment in self.experiments.values():
            found.setdefault(experiment.spec.paper or experiment.name, []).append(experiment)
        return found


def _rows_of(table: pd.DataFrame, experiment: str) -> pd.DataFrame:
    return table[table["experiment"] == experiment]
