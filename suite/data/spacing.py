"""Unevenly spaced rows as cycles of the model, for `data.spacing = "actual"`."""

from typing import Any

import numpy as np

from filterbench.data.clock import missing_time_unit, model_steps
from filterbench.data.tables.cells import MAX_ROWS
from filterbench.data.tables.observations import ObservationTable
from filterbench.data.tables.remarks import Remarks
from filterbench.errors import InputError
from filterbench.models.dynamics.linear import Linear
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import BadKey
from filterbench.models.system import System
from filterbench.spec.schema.experiment import Setting
from filterbench.wording import count_of

_MOST_STEPS = 1e9
_LONG_GAP = 5  # of the model's own cycles


def actual_cycles(
    setting: Setting, system: System, observed: ObservationTable, remarks: Remarks
) -> tuple[Array, Array | None]:
    """Return each row's cycle (rows,), and the cycles' lengths (cycles,) unless all are usual."""
    usual, steps = system.timetable.length, model_steps(observed.times, setting.data.time_unit)
    if steps is None:
        raise missing_time_unit(observed.times)
    _report_repeated_times(observed, steps, remarks)
    if not system.model.takes_any_step:
        return _whole_cycles(observed, steps, usual)
    if system.model.integrates and steps.sum() / usual * system.steps > _MOST_STEPS:
        raise BadKey(
            "data.spacing", f"would take over {_MOST_STEPS:.0e} steps of model.dt; check its unit"
        )
    noise = _filters_value(setting, "noise")
    if isinstance(noise, float | int | list) and np.any(noise):
        remarks.note(
            f"The model noise is that of a cycle of {usual:.6g}, in proportion to each step."
        )
    if len(steps) and steps.max() >= _LONG_GAP * usual:
        _warn_of_lumped_noise(setting, system, observed, steps, remarks)
    return np.arange(len(steps) + 1), np.append(usual, steps)


def _whole_cycles(
    observed: ObservationTable, steps: Array, usual: float
) -> tuple[Array, Array | None]:
    """A discrete model crosses a gap in cycles without a row; a repeated time has length 0."""
    counts = steps / usual
    is_fraction = (np.abs(counts - counts.round()) > 0.01) | ((counts < 0.5) & (steps != 0))
    if is_fraction.any():
        row = int(is_fraction.argmax()) + 1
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


def _report_repeated_times(observed: ObservationTable, steps: Array, remarks: Remarks) -> None:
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


def _filters_value(setting: Setting, key: str) -> Any:
    """A key's value in the filters' model, in which `forecast_model` overrides `model`."""
    return (setting.forecast_model or {}).get(key, getattr(setting.model, key))


def _warn_of_lumped_noise(
    setting: Setting, system: System, observed: ObservationTable, steps: Array, remarks: Remarks
) -> None:
    """Noise that arrives at the end of a gap has no time to spread, as from speed to position."""
    model, noise, rate = (
        system.model,
        _filters_value(setting, "noise"),
        _filters_value(setting, "noise_rate"),
    )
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
