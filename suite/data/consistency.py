"""Whether each entry's errors are what it says they are: its NIS, NEES and whiteness."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from filterbench.data.chi_square import mean_test, variance_inflation, verdict, whiteness
from filterbench.data.filtering import EntryRun
from filterbench.models.numerics.arrays import Array

_PARTS = ("", "_dof", "_low", "_high", "_effective_dof", "_p")  # the fields of a MeanTest
_COLUMNS = [
    "entry",
    "logged",
    *(name + part for name in ("nis", "nees") for part in _PARTS),
    "whiteness_p",
    "verdict",
]


def consistency_table(runs: Sequence[EntryRun]) -> pd.DataFrame:
    """A row for each of the completed `runs`. A random filter is judged by its first seed."""
    return pd.DataFrame([_row(run) for run in runs], columns=_COLUMNS)


def nis_terms(run: EntryRun) -> tuple[Array, Array]:
    """Each cycle's NIS and its degrees of freedom, which are 0 where it does not count."""
    record = run.record
    assert record is not None
    if record.is_normal:
        return record.forecasts.distances[:, 0], record.nis_dof
    scores = record.normal_scores  # dᵀS⁻¹d is not χ² here, but the squares of these are
    return np.nansum(scores**2, axis=1), np.count_nonzero(~np.isnan(scores), axis=1)


def nees_terms(run: EntryRun) -> tuple[Array, Array]:
    """The same for the NEES."""
    assert run.record is not None
    if errors := run.record.errors:
        return errors.nees[:, 0], errors.dof
    return np.full(len(run.record.means), np.nan), np.zeros(len(run.record.means))


def _row(run: EntryRun) -> dict[str, Any]:
    record = run.record
    assert record is not None
    scores, inflation, nees = record.normal_scores, 1.0, None
    if not (record.has_joint_nis and record.is_normal):
        inflation = variance_inflation(scores, over_time=False)
    nis = mean_test(*nis_terms(run), inflation)
    if record.errors:
        inflation = variance_inflation(record.errors.whitened, over_time=True)
        nees = mean_test(*nees_terms(run), inflation)
    p = whiteness(record.forecasts.innovations if np.isnan(scores).all() else scores)
    row: dict[str, Any] = {"entry": run.name, "logged": run.log is not None}
    for name, test in (("nis", nis), ("nees", nees)):
        row |= {name + part: value for part, value in zip(_PARTS, test or (), strict=False)}
    return row | {"whiteness_p": p, "verdict": verdict(nis, nees, p)}
