"""A setting with a table's own errors, inputs, regressors and times put into it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from filterbench.data.clock import check_time_keys, describe_times, start_time
from filterbench.data.degrees import check_angle_units
from filterbench.data.logs import Log
from filterbench.data.spacing import actual_cycles
from filterbench.data.tables.observations import ObservationTable
from filterbench.data.tables.remarks import Remarks
from filterbench.errors import InputError
from filterbench.models.covariance import Diagonal
from filterbench.models.numerics.arrays import Array, read_only
from filterbench.models.parameters import BadKey
from filterbench.models.system import System
from filterbench.models.timetable import Changing, Instant
from filterbench.spec.schema.experiment import Setting
from filterbench.spec.schema.sections import Metrics


@dataclass(frozen=True, eq=False)
class DataSetting:
    """A setting that is ready to filter one table, and that table."""

    setting: Setting
    observed: ObservationTable
    cycles: Array
    """Each row's cycle (rows,), from 0. A discrete model crosses a gap in cycles without a row."""
    truth: Array | None = None
    """(cycles, n), with NaN where it is not known."""
    logs: dict[str, Log] = field(default_factory=dict)
    """By the keys of their entries."""

    @property
    def values(self) -> Array:
        """The observations (cycles, p), with NaN where there is none."""
        values = np.full((self.cycles[-1] + 1, self.observed.values.shape[1]), np.nan)
        values[self.cycles] = self.observed.values
        return values


def with_placeholders(setting: Setting) -> Setting:
    """Put ones in place of what the table will give, so that the system's sizes can be found.

    Raises:
        BadKey: A key of `[data]` conflicts with another key of the setting.
    """
    data, regressors = setting.data, setting.data.listed("regressors")
    observations = setting.observations
    if regressors and observations.operators:
        raise BadKey(
            "data.regressors",
            f"cannot be given together with observations.{observations.operators[0]}; keep one",
        )
    if (regressors or data.std) and observations.schedule:
        raise BadKey(
            "observations.schedule", "cannot go with data.std or data.regressors; leave it out"
        )
    if data.inputs and setting.model.inputs is not None:
        raise BadKey("data.inputs", "cannot be given together with model.inputs; keep one")
    forecast_inputs = [key for key in ("inputs", "input") if key in (setting.forecast_model or {})]
    if data.inputs and forecast_inputs:
        raise BadKey(
            "data.inputs",
            f"cannot be given together with forecast_model.{forecast_inputs[0]}; keep one",
        )
    if len({len(row) for row in regressors}) > 1:
        raise BadKey(
            "data.regressors", "its lists differ in length; give each a factor for every variable"
        )
    return _with_table_values(
        setting,
        1.0 if data.std else None,
        [1.0] * len(data.listed("inputs")) or None,
        [[1.0] * len(row) for row in regressors] or None,
    )


def _with_table_values(setting: Setting, variance: Any, inputs: Any, matrix: Any) -> Setting:
    """Put in those that are not None, and switch off what needs a truth.

    The values are our own functions of the cycle, which no file can hold, so they are copied in
    without validation.
    """
    model, observations = setting.model, setting.observations
    if inputs is not None:
        model = model.model_copy(update={"inputs": inputs})
    if matrix is not None:
        observations = observations.model_copy(update={"matrix": matrix})
    if variance is not None:
        observations = observations.model_copy(
            update={"variance": variance, "assumed_variance": None}
        )
    initial = setting.initial.model_copy(update={"spin_up": 0})
    tables = {"model": model, "observations": observations, "initial": initial}
    return setting.model_copy(update={**tables, "metrics": Metrics(), "diagnostics": {}})


def place_on_cycles(
    setting: Setting, system: System, observed: ObservationTable, remarks: Remarks
) -> DataSetting:
    """Give each row of the table a cycle, and put the table's own values into the setting.

    Args:
        setting: As the experiment states it.
        system: That of `with_placeholders(setting)`.
        observed: The table.
        remarks: Receives the notes and the warnings.
    """
    cycles, lengths = np.arange(len(observed.values)), None
    check_time_keys(setting.data, system, observed, remarks)
    describe_times(setting.data, system, observed, remarks)
    start = start_time(setting.data, system, observed, remarks)
    check_angle_units(setting.data, system.network.sensors[0], observed, remarks)
    if setting.data.spacing == "actual":
        cycles, lengths = actual_cycles(setting, system, observed, remarks)
    rows = np.searchsorted(cycles, np.arange(cycles[-1] + 1))  # an input holds since the last row

    def by_cycle(key: str, table: Array | None) -> Changing[Any] | None:
        if table is None:
            return None
        given = read_only(table)

        def at(now: Instant) -> Array:
            if not 1 <= now.cycle <= len(rows):
                raise BadKey(f"data.{key}", f"ends with the data, before cycle {now.cycle}")
            return given[rows[now.cycle - 1]]

        return Changing(at, frozenset({"cycle"}))

    variances = by_cycle("std", None if observed.std is None else observed.std**2)
    variance = variances and Changing(lambda now: Diagonal(variances(now)), variances.depends_on)
    found = _with_table_values(
        setting,
        variance,
        by_cycle("inputs", observed.inputs),
        by_cycle("regressors", observed.regressors),
    )
    burn_in = setting.run.burn_in
    if np.isnan(observed.values).all():
        raise InputError(f"{observed.sheet.source}: every value is missing; check data.values")
    if np.isnan(observed.values[burn_in:]).all():
        raise InputError(
            f"{observed.sheet.source}: has no value after run.burn_in ({burn_in}); lower that, "
            "or add rows"
        )
    run = setting.run.model_copy(update={"cycles": len(rows), "burn_in": int(cycles[burn_in])})
    timing = {"run": run, "cycle_lengths": lengths, "start_time": start}
    return DataSetting(found.model_copy(update=timing), observed, cycles)
