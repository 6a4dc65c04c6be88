"""Where a logged filter departs from one of ours that is replayed on the same readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from filterbench.data.filtering import EntryRun
from filterbench.data.tables.digits import last_places
from filterbench.data.tables.remarks import Remarks
from filterbench.metrics.accuracy import variable_label
from filterbench.models.numerics.arrays import Array
from filterbench.spec.building.system import system_of

_ARITHMETIC = 1e-3  # standard deviations, for a device that computes in single precision
_ROUNDED_READINGS = 1.5  # units of the last digit: five times the RMS of a rounding error
_COLUMNS = ["entry", "reference", "of", "first_time", "first_place", "first_variable"]
_COLUMNS += ["largest_gap", "largest_time", "largest_variable", "allowance"]


@dataclass(frozen=True, eq=False)
class Gap:
    """The difference of a log's means, or of its standard deviations, from the reference's."""

    logged: EntryRun
    reference: EntryRun
    of: str
    """Either "mean" or "std"."""
    sizes: Array
    """(rows, n), in the reference's standard deviations, with NaN where the log is empty."""
    departs: Array
    """(rows, n): whether it is more than rounding explains."""
    allowance: float


def find_gaps(completed: Sequence[EntryRun], remarks: Remarks) -> list[Gap]:
    """Compare each log with the best entry of its setting that states a spread."""
    gaps = []
    for logged in (run for run in completed if run.log):
        ours = [
            run
            for run in completed
            if run.data_setting is logged.data_setting and run.record and not run.log
            if not np.isnan(run.record.spreads).all()
        ]
        if not ours:
            remarks.note(
                f"To see where {logged.name} departs from a replay, add an entry such as "
                'filter = "ekf" that completes.'
            )
            continue
        if ours[0].is_random:
            remarks.warn(
                f"{logged.name} is compared with {ours[0].name}, which draws random numbers, so "
                "the gaps include its sampling noise."
            )
        gaps += _gaps(logged, ours[0])
    return gaps


def _gaps(logged: EntryRun, reference: EntryRun) -> list[Gap]:
    log, theirs, ours = logged.log, logged.record, reference.record
    assert log is not None
    assert theirs is not None
    assert ours is not None
    cycles, allowance = logged.data_setting.cycles, _allowance(logged)
    angles, spreads = system_of(logged.data_setting.setting).angles, ours.spreads[cycles]
    found = []
    for of, difference, rounding in (
        ("mean", angles.wrapped(theirs.means - ours.means), log.mean_rounding),
        ("std", theirs.spreads - ours.spreads, log.std_rounding),
    ):
        distance = np.abs(difference[cycles])
        departs = distance > rounding[cycles] + allowance * spreads
        with np.errstate(all="ignore"):
            sizes = np.where((spreads == 0) & ~departs, 0 * distance, distance / spreads)
        if not np.isnan(sizes).all():
            found.append(Gap(logged, reference, of, sizes, departs, allowance))
    return found


def _allowance(run: EntryRun) -> float:
    """In standard deviations, how far a replay may differ from a device that does the same.

    The device may have seen more digits of its readings than it wrote. Readings that are off by a
    share of their errors move an estimate by no more than that share of its own error.
    """
    observed, sensor = run.data_setting.observed, system_of(run.data_setting.setting).sensor(1)
    if not sensor.has_covariance:
        return _ARITHMETIC
    stds = np.sqrt(sensor.noise.variances) if observed.std is None else observed.std
    stds = np.broadcast_to(stds, observed.values.shape)
    shares = [0.0]
    for values, std, in_degrees in zip(observed.values.T, stds.T, observed.in_degrees, strict=True):
        units = last_places(np.degrees(values).round(10) if in_degrees else values)
        if (counted := ~np.isnan(values) & (std > 0)).any():
            share = float(np.median(units[counted] / std[counted]))
            shares.append(np.radians(share) if in_degrees else share)
    return _ARITHMETIC + _ROUNDED_READINGS * max(shares)


def departure_table(gaps: Sequence[Gap]) -> pd.DataFrame:
    table = pd.DataFrame([_row(gap) for gap in gaps], columns=_COLUMNS, dtype=object)
    return table.astype({"largest_gap": float, "allowance": float})


def _row(gap: Gap) -> dict[str, Any]:
    observed, names = gap.logged.data_setting.observed, gap.logged.state_names
    row, variable = divmod(int(np.nanargmax(gap.sizes)), len(names))
    found = {
        "entry": gap.logged.name,
        "reference": gap.reference.name,
        "of": gap.of,
        "largest_gap": gap.sizes[row, variable],
        "largest_time": observed.times.labels[row],
        "largest_variable": variable_label(variable, names),
        "allowance": gap.allowance,
    }
    if gap.departs.any():
        row = int(gap.departs.any(axis=1).argmax())
        variable = int(np.where(gap.departs[row], gap.sizes[row], -1).argmax())
        found["first_time"] = observed.times.labels[row]
        found["first_place"] = f"{observed.sheet.unit} {observed.lines[row]}"
        found["first_variable"] = variable_label(variable, names)
    return found
