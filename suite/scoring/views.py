"""A run by experiment and entry, with each entry's rows beside what run.json says of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from filterbench.metrics.metric import Metric
from filterbench.scoring import statistics
from filterbench.scoring.records import ExperimentRecord, RunRecord, SettingRecord, own_name
from filterbench.scoring.statements import with_roles
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.verdicts import measure
from filterbench.spec.schema.claims import Measurement
from filterbench.spec.schema.experiment import Assumptions

OFTEN_LOST = 0.1  # an entry that loses track in this share of its runs is marked
MOSTLY_LOST = 0.5  # from this share on, its median error is that of a lost run
SUBMITTED = "submitted"
"""The filter of an entry whose estimates came from a file."""
_TIMES = ("seconds", "seconds_per_cycle")


class Stored(Protocol):
    """What a view reads of a run's results."""

    @property
    def scores(self) -> pd.DataFrame: ...
    @property
    def claims(self) -> pd.DataFrame: ...
    @property
    def diagnostics(self) -> pd.DataFrame: ...
    @property
    def series(self) -> pd.DataFrame: ...
    @property
    def ranking(self) -> pd.DataFrame: ...
    @property
    def unexpected(self) -> pd.DataFrame: ...
    @property
    def run(self) -> dict[str, Any]: ...


@dataclass(eq=False)
class Part:
    """An entry or a diagnostic: its rows of scores, and the setting that it ran in."""

    name: str
    setting: str
    spec: SettingRecord
    runs: pd.DataFrame
    """In order of replicate."""
    _estimates: dict[str, Estimate] = field(default_factory=dict)

    @property
    def own(self) -> str:
        """Its name without the setting's."""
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
    def assumptions(self) -> dict[str, float]:
        """What it `assumes` of Q and R, without what changes nothing."""
        given = self.spec.entries[self.own].assumes if self.is_entry else {}
        usual = Assumptions().model_dump()
        return {key: value for key, value in given.items() if value != usual.get(key)}

    @property
    def added(self) -> bool:
        """Whether the user added it, with `--filter` for example, to those of the file."""
        return self.is_entry and self.spec.entries[self.own].added

    @cached_property
    def status(self) -> str:
        """Either "failed" or "skipped" if any replicate is, and otherwise "ok"."""
        found = set(self.runs["status"].tolist())
        return next((status for status in ("failed", "skipped") if status in found), "ok")

    @property
    def note(self) -> str:
        """Why it has no scores, or what to know about those that it has."""
        if set(self.runs["status"].tolist()) == {"diverged"}:
            return (
                f"every run diverged, the first in {self.runs['note'].iloc[0]}; "
                "if the model's step is unstable, lower model.dt"
            )
        return str(next(iter(self.runs["note"][self.runs["status"] == self.status]), ""))

    @cached_property
    def diverged(self) -> NDArray[Any]:
        """A mask (replicates,) of the runs that diverged."""
        return self.runs["diverged"].to_numpy(dtype=bool)

    @property
    def is_smoother(self) -> bool:
        return "smoothed_rmse" in self.runs and bool(self.runs["smoothed_rmse"].notna().any())

    @cached_property
    def reused(self) -> bool:
        return bool(self.runs["reused"].any())

    @property
    def often_lost(self) -> bool:
        return self._loses(OFTEN_LOST)

    @property
    def is_lost(self) -> bool:
        return self._loses(MOSTLY_LOST)

    def _loses(self, share: float) -> bool:
        return bool(self.estimate("lost").value >= share or self.diverged.mean() >= share)

    def values(self, metric: str) -> NDArray[Any]:
        """Each replicate's score; NaN stands for one that is not reported."""
        if self.status != "ok":
            return np.full(len(self.runs), np.nan)
        return self.spec.catalogue[metric].values(self.runs)

    def estimate(self, metric: str) -> Estimate:
        """The summary that the metric's record names, with its interval."""
        if metric not in self._estimates:
            record, values = self.spec.catalogue[metric], self.values(metric)
            if metric in _TIMES:  # larger blocks are quicker, so only the first stage is comparable
                values = values[: self.spec.run.replicates]
            if not record.has_worst_value:  # a diverged run has no such score
                values = values[~np.isnan(values)]
            self._estimates[metric] = statistics.SUMMARIES[record.summary](values)
        return self._estimates[metric]


@dataclass(eq=False)
class ExperimentView:
    """One experiment's rows of each table, and its entries and diagnostics by full name."""

    name: str
    spec: ExperimentRecord
    claims: pd.DataFrame
    ranking: pd.DataFrame
    series: pd.DataFrame
    parts: dict[str, Part] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return self.spec.title or self.name

    def measurements(self) -> list[tuple[Measurement, Estimate]]:
        """Return each measurement whose entries have scores, with its estimate."""
        runs = {name: part.runs for name, part in self.parts.items() if part.status == "ok"}
        catalogues = {name: part.spec.catalogue for name, part in self.parts.items()}
        wanted = [
            each for each in self.spec.measurements.values() if runs.keys() >= {*each.entries}
        ]
        return [(each, measure(each, runs, catalogues)) for each in wanted]

    def metric(self, name: str) -> Metric:
        """Return a metric's definition, from the first setting that has it."""
        catalogues = [setting.catalogue for setting in self.spec.settings.values()]
        return next((c for c in catalogues if name in c.records), catalogues[0])[name]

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
    """A run's tables, grouped by experiment and then by entry."""

    def __init__(self, results: Stored) -> None:
        self.results = results
        self.record = RunRecord.model_validate(results.run)
        claims, ranking, series = with_roles(results.claims), results.ranking, results.series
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
        """Every entry and diagnostic, each with the name of its experiment."""
        return [(e.name, part) for e in self.experiments.values() for part in e.parts.values()]

    @property
    def papers(self) -> dict[str, list[ExperimentView]]:
        """The experiments by paper. One that names no paper is listed under its own name."""
        found: dict[str, list[ExperimentView]] = {}
        for experiment in self.experiments.values():
            found.setdefault(experiment.spec.paper or experiment.name, []).append(experiment)
        return found


def _rows_of(table: pd.DataFrame, experiment: str) -> pd.DataFrame:
    return table[table["experiment"] == experiment]
