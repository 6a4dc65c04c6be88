"""A setting with a table's own errors, inputs, regressors and times put into it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from filterbench.data.observations import Observed
from filterbench.data.remarks import Remarks
from filterbench.data.sheets import MAX_ROWS
from filterbench.data.times import JITTER, Times, step_text
from filterbench.errors import InputError
from filterbench.models.covariance import Diagonal
from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array, frozen
from filterbench.models.parameters import BadKey
from filterbench.models.system import System
from filterbench.models.timetable import Changing, Instant
from filterbench.spec.data import SECONDS
from filterbench.spec.experiment import Setting
from filterbench.spec.sections import Metrics
from filterbench.wording import counted

_MOST_STEPS = 1e9


@dataclass(frozen=True, eq=False)
class Placed:
    setting: Setting
    observed: Observed
    cycles: Array
    """That of each row, from 0. A gap that a discrete model steps over has cycles without a row."""

    @property
    def values(self) -> Array:
        """(cycles, p)"""
        values = np.full((self.cycles[-1] + 1, self.observed.values.shape[1]), np.nan)
        values[self.cycles] = self.observed.values
        return values


def with_stand_ins(setting: Setting) -> Setting:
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


def placed(setting: Setting, system: System, observed: Observed, remarks: Remarks) -> Placed:
    """`system` is that of `with_stand_ins`."""
    cycles, lengths = np.arange(len(observed.values)), None
    _describe_times(setting, system, observed, remarks)
    if setting.data.spacing == "actual":
        cycles, lengths = _actual_cycles(setting, system, observed, remarks)
    rows = np.searchsorted(cycles, np.arange(cycles[-1] + 1))  # an input holds since the last row

    def by_cycle(key: str, table: Array | None) -> Changing[Any] | None:
        if table is None:
            return None
        given = frozen(table)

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
    return Placed(found.model_copy(update={"run": run, "cycle_lengths": lengths}), observed, cycles)


def _model_steps(times: Times, unit: str | None) -> Array | None:
    """The steps between the rows in the model's time; None if dates have no unit."""
    if not times.are_dates:
        return times.steps
    if unit in ("month", "year") and isinstance(dates := times.labels, pd.DatetimeIndex):
        months = np.diff(12 * dates.year + dates.month)
        if times.months or (
            months.all() and (dates.day.nunique() == 1 or dates.is_month_end.all())
        ):
            return months / (12 if unit == "year" else 1)
    return None if unit is None else times.steps / SECONDS[unit]


def _describe_times(setting: Setting, system: System, observed: Observed, remarks: Remarks) -> None:
    times, data, length = observed.times, setting.data, system.timetable.length
    unit = f" {data.time_unit}" if data.time_unit and times.are_dates else ""
    if data.time_unit and not times.are_dates:
        remarks.warn("data.time_unit has no effect, since times that are numbers are the model's.")
    first, last = (str(label).removesuffix(" 00:00:00") for label in times.labels[[0, -1]])
    text = f"Times: {first} to {last}"
    if has_steps := len(times.steps) and not np.isnan(times.rounding):
        least, most, usual = (
            step_text(times, s) for s in (times.steps.min(), times.steps.max(), times.usual_step)
        )
        step = usual if least == most else f"{usual} ({least} to {most})"
        text += f", with a step of {counted(times.months, 'month') if times.months else step}"
    how = "Each cycle lasts as long as its step" if data.spacing == "actual" else "A row is a cycle"
    remarks.note(f"{text}. {how}, and the model's own cycle lasts {length:.6g}{unit}.")
    if "time" in system.model.depends_on or any(
        "time" in s.depends_on for s in system.network.sensors
    ):
        remarks.note(f"The model's time is {length:.6g} at the first row.")
    if data.spacing == "actual" or not has_steps:
        return
    steps = _model_steps(times, data.time_unit)
    if steps is None or not (data.time_unit or _keeps_time(system.model)):
        return
    apart = float(np.median(steps))
    if abs(apart / length - 1) > (0.01 if np.ptp(steps) < 1e-6 * length else JITTER):
        remarks.warn(
            f"{observed.sheet.source}: its rows are {apart:.6g}{unit} apart, but each is filtered "
            f"as a cycle of {length:.6g}{unit}. Change model.dt or observations.every, or set "
            'data.spacing = "actual".'
        )


def _keeps_time(model: Model) -> bool:
    """A discrete model whose `dt` was left alone has no time of its own to differ from a file's."""
    continuous = model.integrates or getattr(model, "rate", None) is not None
    return bool(continuous or model.dt != 1 or model.depends_on & {"dt", "time"})


def _actual_cycles(
    setting: Setting, system: System, observed: Observed, remarks: Remarks
) -> tuple[Array, Array | None]:
    """Each row's cycle, and the cycles' lengths if they differ."""
    usual, steps = system.timetable.length, _model_steps(observed.times, setting.data.time_unit)
    if steps is None:
        raise BadKey(
            "data.time_unit",
            'is missing; the times are dates, so give the unit of the model\'s time, as in "s" '
            '(or, if they are plain numbers, set data.time_format = "number")',
        )
    counts = steps / usual
    if system.model.takes_any_step:
        if system.model.integrates and counts.sum() * system.steps > _MOST_STEPS:
            raise BadKey(
                "data.spacing",
                f"would take over {_MOST_STEPS:.0e} steps of model.dt; check its unit",
            )
        told = (setting.forecast_model or {}).get("noise", setting.model.noise)
        if isinstance(told, float | list) and np.any(told):
            remarks.note(
                f"The model noise is that of a cycle of {usual:.6g}, in proportion to each step."
            )
        return np.arange(len(steps) + 1), np.append(usual, steps)
    for row in np.flatnonzero((np.abs(counts - counts.round()) > 0.01) | (counts < 0.5))[:1] + 1:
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
    return np.append(0, counts.round().cumsum()).astype(int), None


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
    unused = ["run.cycles"] * ("cycles" in setting.run.model_fields_set)
    unused += ["[metrics]"] * bool(setting.metrics.model_fields_set)
    unused += ["[diagnostics]"] * bool(setting.diagnostics)
    if unused:
        remarks.note(f"Used by `run` alone: {', '.join(unused)}.")
    for key in ("variance", "assumed_variance") if setting.data.std else ():
        if getattr(observations, key) is not None:
            remarks.note(f"data.std takes the place of observations.{key}.")
    if 1 < (turns := len(observations.schedule)) != rows:
        fate = (
            "so it starts again after each " + counted(turns, "row")
            if turns < rows
            else "so its end is not used"
        )
        remarks.warn(
            f"observations.schedule has {turns} tables for {rows:,} rows, {fate}. For an error "
            "or an H in each row, give data.std or data.regressors."
        )
