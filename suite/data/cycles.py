"""A setting with a table's own errors, inputs, regressors and times put into it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from filterbench.data.clock import (
    check_time_keys,
    describe_times,
    missing_time_unit,
    model_steps,
    start_time,
)
from filterbench.data.degrees import doubt_angles
from filterbench.data.tables.cells import MAX_ROWS
from filterbench.data.tables.observations import ObservationTable
from filterbench.data.tables.remarks import Remarks
from filterbench.errors import InputError
from filterbench.models.covariance import Diagonal
from filterbench.models.dynamics.linear import Linear
from filterbench.models.numerics.arrays import Array, read_only
from filterbench.models.parameters import BadKey
from filterbench.models.system import System
from filterbench.models.timetable import Changing, Instant
from filterbench.spec.schema.experiment import Setting
from filterbench.spec.schema.sections import Metrics
from filterbench.wording import count_of

_MOST_STEPS = 1e9
_LONG_GAP = 5  # of the model's own cycles


@dataclass(frozen=True, eq=False)
class DataSetting:
    setting: Setting
    observed: ObservationTable
    cycles: Array
    """That of each row, from 0. A gap that a discrete model steps over has cycles without a row."""

    @property
    def values(self) -> Array:
        """(cycles, p)"""
        values = np.full((self.cycles[-1] + 1, self.observed.values.shape[1]), np.nan)
        values[self.cycles] = self.observed.values
        return values


def with_placeholders(setting: Setting) -> Setting:
    """With ones for what the table will give, so that the system's sizes can be found first."""
    data, regressors = setting.data, setting.data.listed("regressors")
    observations = setting.observations
    if regressors and observations.operators:
        raise BadKey(
            "data.regressors",
            f"and observations.{observations.operators[0]} exclude each other; keep one",
        )
    if (regressors or data.std) and observations.schedule:
        raise BadKey(
            "observations.schedule", "cannot go with data.std or data.regressors; leave it out"
        )
    if data.inputs and setting.model.inputs is not None:
        raise BadKey("data.inputs", "and model.inputs exclude each other; keep one")
    told_inputs = [key for key in ("inputs", "input") if key in (setting.forecast_model or {})]
    if data.inputs and told_inputs:
        raise BadKey(
            "data.inputs", f"and forecast_model.{told_inputs[0]} exclude each other; keep one"
        )
    if len({len(row) for row in regressors}) > 1:
        raise BadKey(
            "data.regressors", "its lists differ in length; give each a factor for every variable"
        )
    return _with(
        setting,
        1.0 if data.std else None,
        [1.0] * len(data.listed("inputs")) or None,
        [[1.0] * len(row) for row in regressors] or None,
    )


def _with(setting: Setting, variance: Any, inputs: Any, matrix: Any) -> Setting:
    def changed(section: Any, **values: Any) -> Any:
        return section.model_copy(update={k: v for k, v in values.items() if v is not None})

    observations = changed(setting.observations, variance=variance, matrix=matrix)
    if variance is not None:
        observations = observations.model_copy(update={"assumed_variance": None})
    initial = changed(setting.initial, spin_up=0)
    tables = {"model": changed(setting.model, inputs=inputs), "observations": observations}
    return changed(setting, **tables, initial=initial, metrics=Metrics(), diagnostics={})


def place_on_cycles(
    setting: Setting, system: System, observed: ObservationTable, remarks: Remarks
) -> DataSetting:
    """`system` is that of `with_stand_ins`."""
    cycles, lengths = np.arange(len(observed.values)), None
    check_time_keys(setting.data, system, observed, remarks)
    describe_times(setting.data, system, observed, remarks)
    start = start_time(setting.data, system, observed, remarks)
    doubt_angles(setting.data, system.network.sensors[0], observed, remarks)
    if setting.data.spacing == "actual":
        cycles, lengths = _actual_cycles(setting, system, observed, remarks)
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
    found = _with(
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


def _actual_cycles(
    setting: Setting, system: System, observed: ObservationTable, remarks: Remarks
) -> tuple[Array, Array | None]:
    """Each row's cycle, and the cycles' lengths if they differ."""
    usual, steps = system.timetable.length, model_steps(observed.times, setting.data.time_unit)
    if steps is None:
        raise missing_time_unit(observed.times)
    _mention_repeats(observed, steps, remarks)
    if not system.model.takes_any_step:
        return _whole_cycles(observed, steps, usual)
    if system.model.integrates and steps.sum() / usual * system.steps > _MOST_STEPS:
        raise BadKey(
            "data.spacing", f"would take over {_MOST_STEPS:.0e} steps of model.dt; check its unit"
        )
    noise = _told(setting, "noise")
    if isinstance(noise, float | int | list) and np.any(noise):
        remarks.note(
            f"The model noise is that of a cycle of {usual:.6g}, in proportion to each step."
        )
    if len(steps) and steps.max() >= _LONG_GAP * usual:
        _doubt_lumped_noise(setting, system, observed, steps, remarks)
    return np.arange(len(steps) + 1), np.append(usual, steps)


def _whole_cycles(
    observed: ObservationTable, steps: Array, usual: float
) -> tuple[Array, Array | None]:
    """A discrete model crosses a gap in cycles without a row; a repeated time has length 0."""
    counts = steps / usual
    is_broken = (np.abs(counts - counts.round()) > 0.01) | ((counts < 0.5) & (steps != 0))
    if is_broken.any():
        row = int(is_broken.argmax()) + 1
        raise InputError(
            f"{observed.place(row)}: the time '{observed.times.labels[row]}' is "
            f"{counts[row - 1]:.6g} cycles after the one before, and the model takes only whole "
            "ones; give it a `rate` or a `tendency`, or let its function ask for `dt`, or set "
            'data.spacing = "rows"'
        )
    if counts.sum() > MAX_ROWS:
        raise BadKey(
            "data.spacing", f"would take over {MAX_ROWS:,} cycles; check model.dt and its unit"
        )
    cycles = np.append(0, np.maximum(counts.round(), 1).cumsum()).astype(int)
    if steps.all():
        return cycles, None
    lengths = np.full(cycles[-1] + 1, usual)
    lengths[cycles[1:][steps == 0]] = 0.0
    return cycles, lengths


def _mention_repeats(observed: ObservationTable, steps: Array, remarks: Remarks) -> None:
    if not len(rows := np.flatnonzero(steps == 0) + 1):
        return
    remarks.note(
        f"{count_of(len(rows), 'row')} with the time of the row before: each is a further "
        "observation of the same state, with errors of its own."
    )
    values, before = observed.values[rows], observed.values[rows - 1]
    same = np.isclose(values, before, rtol=0, atol=0, equal_nan=True).all(axis=1)
    if len(copies := rows[same & ~np.isnan(values).all(axis=1)]):
        remarks.warn(
            f"{observed.place(copies[0])}: has the time and the values of the row before, and "
            "counts as a second observation. If it is a copy, list it in data.skip_rows."
        )


def _told(setting: Setting, key: str) -> Any:
    """A key of the model, as the filters are told it."""
    return (setting.forecast_model or {}).get(key, getattr(setting.model, key))


def _doubt_lumped_noise(
    setting: Setting, system: System, observed: ObservationTable, steps: Array, remarks: Remarks
) -> None:
    """Noise that arrives at the end of a gap has no time to spread, as from speed to position."""
    model, noise, rate = system.model, _told(setting, "noise"), _told(setting, "noise_rate")
    is_stated = "noise_at" in {*setting.model.model_fields_set, *(setting.forecast_model or {})}
    is_function = rate is None and not isinstance(noise, float | int | list)
    if is_function or system.noise.is_zero or (is_stated and not system.noise_each_step):
        return
    if model.integrates:
        if system.noise_each_step:
            return
        remedy = 'Set model.noise_at = "step", or "cycle" to confirm it'
    elif isinstance(model, Linear) and model.rate is not None:
        if rate is not None:  # which is then exact
            return
        remedy = "Give model.noise_rate in place of model.noise"
    elif isinstance(model, Linear) and not model.depends_on:
        return  # a random walk carries its noise unchanged
    else:
        remedy = (
            "Give the model a `rate` or a `tendency`, or make model.noise a function of `dt`, or "
            'set model.noise_at = "cycle" to confirm it'
        )
    row = int(steps.argmax()) + 1
    remarks.warn(
        f"{observed.place(row)}: the model noise of a gap of {steps[row - 1]:.6g} is all added at "
        "its end, so the dynamics neither damp it nor carry it to other variables, and the "
        f"spread may be far off. {remedy}."
    )


def mention_unused(setting: Setting, rows: int, remarks: Remarks) -> None:
    """The keys that serve twin runs, which need a truth."""
    initial, observations = setting.initial, setting.observations
    spun = ["spin_up", "spin_up_variance"] if initial.spin_up else []
    misled = [key for key in ("truth_variance", "truth_offset") if getattr(initial, key)]
    if keys := [f"initial.{key}" for key in spun + misled if key in initial.model_fields_set]:
        remarks.warn(
            f"{' and '.join(keys)}: without a truth this has no effect, and the filters start "
            "from initial.mean and initial.variance."
        )
    is_given = {
        "run.cycles": "cycles" in setting.run.model_fields_set,
        "[metrics]": bool(setting.metrics.model_fields_set),
        "[diagnostics]": bool(setting.diagnostics),
    }
    if unused := [name for name, given in is_given.items() if given]:
        remarks.note(f"Used by `run` alone: {', '.join(unused)}.")
    for key in ("variance", "assumed_variance") if setting.data.std else ():
        if getattr(observations, key) is not None:
            remarks.note(f"data.std takes the place of observations.{key}.")
    if 1 < (turns := len(observations.schedule)) != rows:
        fate = (
            "so it starts again after each " + count_of(turns, "row")
            if turns < rows
            else "so its end is not used"
        )
        remarks.warn(
            f"observations.schedule has {turns} tables for {rows:,} rows, {fate}. For an error "
            "or an H in each row, give data.std or data.regressors."
        )
