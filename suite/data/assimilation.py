"""Filters on real observations. They are ranked by their own forecasts, which needs no truth."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from filterbench.data.consistency import consistency_table
from filterbench.data.consistency_series import consistency_series
from filterbench.data.cycles import DataSetting, place_on_cycles, with_placeholders
from filterbench.data.departures import departure_table, find_gaps
from filterbench.data.fill_values import warn_of_fill_values
from filterbench.data.filtering import EntryRun, join_names, run_entry
from filterbench.data.innovations import check_innovations
from filterbench.data.log_keys import LogKeys, logs_of, with_logs
from filterbench.data.logs import read_log
from filterbench.data.result import Assimilation
from filterbench.data.score_table import best_first, score_table
from filterbench.data.series import series_of
from filterbench.data.tables.observations import ObservationTable, read_observations
from filterbench.data.tables.remarks import Remarks
from filterbench.data.tables.sheets import read_sheet
from filterbench.data.truth import read_truth
from filterbench.data.unused_keys import report_unused_keys
from filterbench.errors import InputError
from filterbench.execution.preflight import preflight
from filterbench.execution.session import Progress
from filterbench.models.parameters import BadKey
from filterbench.models.system import System
from filterbench.reports.figures.assimilation_charts import assimilation_charts
from filterbench.reports.figures.consistency_chart import consistency_chart
from filterbench.running import assemble
from filterbench.spec.building.system import system_of
from filterbench.spec.schema.experiment import Experiment, Setting
from filterbench.spec.user_code.logged import LoggedFilter
from filterbench.spec.user_code.programs.adapter import stopping_programs

MAX_ESTIMATES = 20_000_000  # cycles × variables × entries
MAX_QUANTITIES = 5000
_log = logging.getLogger("filterbench")


@stopping_programs()
def assimilate(
    experiment: str | Path | Experiment,
    observations: "str | Path | pd.DataFrame | ArrayLike",
    *,
    filters: Any = (),
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> Assimilation:
    """Run each of the experiment's entries, and any further `filters`, through your observations.

    For example, `assimilate("nile.toml", "nile.csv").estimates`. `filters`, `seed` and `overrides`
    are as for `run`. Warnings are logged, and kept in the result.

    Args:
        experiment: One experiment, given as for `run`. Its `[data]` says how to read the table.
        observations: A file in one of the manual's formats, a DataFrame, a Series, or an array
            (rows, p).
        decimal: The decimal mark, "." or ",", if no cell settles it.
        encoding: The file's code page, such as "cp1252", if its numbers need one.
        progress: Called with the number of rows that are done, over all entries, and of all.
    """
    if seed < 0:
        raise InputError(f"the seed is {seed}; give a whole number from 0")
    spec, *others = assemble([experiment], filters, (), overrides)
    if others:
        names = ", ".join(each.name for each in [spec, *others])
        raise InputError(f"name one experiment; choose from {names}")
    remarks = Remarks()
    settings = read_data(spec, observations, decimal, encoding, remarks)
    parts = [
        (name, settings[s], key) for name, s, key in spec.parts() if key in spec.settings[s].entries
    ]
    total, done, runs = sum(len(each.cycles) for _, each, _ in parts), 0, []
    for name, each, key in parts:

        def report_progress(share: float, done: int = done, rows: int = len(each.cycles)) -> None:
            if progress:
                progress(done + round(share * rows), total)

        runs.append(run_entry(each, name, key, seed, report_progress))
        report_progress(1.0)
        done += len(each.cycles)
    ordered = best_first(runs)
    completed = [run for run in ordered if run.status == "ok"]
    _warn_of_rounding(ordered, remarks)
    check_innovations(completed, remarks)
    scores = score_table(ordered, remarks)
    ours_first = sorted(completed, key=lambda run: run.log is not None)
    charts = assimilation_charts(series_of(ours_first[0])) if completed else {}
    judged = [
        run for run in completed if run.data_setting.logs or run.data_setting.truth is not None
    ]
    gaps = find_gaps(judged, remarks)
    if judged:
        charts = consistency_chart(consistency_series(judged, gaps)) | charts
    for text in remarks.warnings:
        _log.warning("warning: %s", text, extra={"in_result": True})
    tables = [_estimates(run) for run in runs if run.record]
    return Assimilation(
        pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(),
        scores,
        (Path(observations).absolute(),) if isinstance(observations, str | Path) else (),
        remarks.notes,
        remarks.warnings,
        spec.title or spec.name,
        charts,
        consistency_table(judged),
        departure_table(gaps),
    )


def read_data(
    spec: Experiment,
    observations: Any,
    decimal: str | None,
    encoding: str | None,
    remarks: Remarks,
    tables: dict[tuple[str, int], ObservationTable] | None = None,
    whole: Experiment | None = None,
) -> dict[str, DataSetting]:
    """Read the table for each setting of the experiment, and check that the two fit.

    The arguments are those of `assimilate`. What is inferred or doubted is added to `remarks`.
    `tables` keeps what is read, by the setting's name and its number of observed quantities, for
    later calls with the same observations and the same `[data]`. If `spec` has only some of the
    entries of a `whole` experiment, the columns of that one's logs are still kept from the values.

    Returns:
        By name, each setting after the preflight, with its observations placed on its cycles.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal {decimal}: give . or ,")
    found, estimates = {}, 0
    tables = {} if tables is None else tables
    for name, setting in spec.settings.items():
        with _naming_the_setting(spec, name):
            system = system_of(with_placeholders(setting))
            count = _count_quantities(setting, system)
            if (name, count) not in tables:
                data = with_logs(setting.data, logs_of((whole or spec).settings[name]))
                sheet = read_sheet(observations, data, decimal, encoding)
                observed = read_observations(sheet, data, count, decimal, remarks)
                tables[name, count] = observed
            observed = tables[name, count]
            placed = place_on_cycles(setting, system, observed, remarks)
            found[name] = _with_truth_and_logs(placed, logs_of(setting), system.model.size, remarks)
        warn_of_fill_values(observed, remarks)
        report_unused_keys(setting, len(observed.values), remarks)
        estimates += (found[name].cycles[-1] + 1) * system.model.size * len(setting.entries)
        if estimates > MAX_ESTIMATES:
            raise InputError(
                f"{observed.sheet.source}: would give {estimates:,} estimates, over the limit of "
                f"{MAX_ESTIMATES:,}; use fewer rows or entries"
            )
    if spec.claims or spec.measurements:
        remarks.note("The file's claims need a truth, so only `run` judges them.")
    settings = {name: each.setting for name, each in found.items()}
    spec = preflight(
        spec.model_copy(update={"settings": settings, "claims": {}, "measurements": {}})
    )
    for text in spec.warnings:
        remarks.warn(text)
    return {name: replace(each, setting=spec.settings[name]) for name, each in found.items()}


def _with_truth_and_logs(
    placed: DataSetting, keys: dict[str, LogKeys], size: int, remarks: Remarks
) -> DataSetting:
    """Add the table's truth, and make an ordinary filter of each log."""
    setting, observed, cycles = placed.setting, placed.observed, placed.cycles
    logs = {name: read_log(name, keys[name], observed, cycles, size, remarks) for name in keys}
    entries = dict(setting.entries)
    for name, log in logs.items():
        parameters = {"analyses": log.analyses, "forecasts": log.forecasts}
        update = {"filter": LoggedFilter, "parameters": parameters}
        entries[name] = entries[name].model_copy(update=update)
    truth = read_truth(setting, observed, cycles, size)
    return DataSetting(
        setting.model_copy(update={"entries": entries}), observed, cycles, truth, logs
    )


@contextmanager
def _naming_the_setting(spec: Experiment, setting: str) -> Iterator[None]:
    """Turn a BadKey into an InputError that names the file and the setting."""
    try:
        yield
    except BadKey as error:
        where = f"in setting {setting!r}: " if setting else ""
        problem = str(error)
        if spec.settings[setting].data.regressors and error.key == "observations.matrix":
            problem = f"data.regressors: {error.problem}, a factor for each state variable"
        raise InputError(f"{spec.path}: {where}{problem}") from None


def _count_quantities(setting: Setting, system: System) -> int:
    counts = {sensor.noise.size for sensor in system.network.sensors}
    if len(counts) != 1 or max(counts) > MAX_QUANTITIES:
        raise BadKey(
            "observations",
            f"must give one number of quantities, at most {MAX_QUANTITIES}, in every cycle; use "
            "empty cells for what is not observed",
        )
    [count] = counts
    for key, allowed in (("values", {0, count}), ("std", {0, 1, count})):
        if (given := len(setting.data.listed(key))) not in allowed:
            raise BadKey(
                f"data.{key}", f"names {given}, and the experiment observes {count}; give {count}"
            )
    return count


def _warn_of_rounding(runs: list[EntryRun], remarks: Remarks) -> None:
    for text in dict.fromkeys(text for run in runs for text in run.rounding):
        remarks.warn(f"{join_names([run for run in runs if text in run.rounding])}: {text}.")


def _estimates(run: EntryRun) -> pd.DataFrame:
    record = run.record
    assert record is not None
    labels = [name or place for place, name in enumerate(run.state_names)]
    kinds = {"mean": record.means, "std": record.spreads}
    if record.smoothed is not None:
        kinds["smoothed_mean"], kinds["smoothed_std"] = record.smoothed
    names = [f"{kind}_{label}" for kind in kinds for label in labels]
    values = np.hstack(list(kinds.values()))[run.data_setting.cycles]
    heads = pd.DataFrame({"entry": run.name, "time": run.data_setting.observed.times.labels})
    return pd.concat([heads, pd.DataFrame(values, columns=names)], axis=1)
