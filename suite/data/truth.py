"""The true state from a table's columns, and a filter's errors against it."""

import numpy as np

from filterbench.data.logs import on_cycles
from filterbench.data.tables.observations import ObservationTable
from filterbench.errors import InputError
from filterbench.metrics.belief import Belief
from filterbench.models.angles import Angles
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import BadKey
from filterbench.spec.schema.experiment import Setting

TRUTH_SCORES = ["rmse", "nees"]
MOST_FOR_NEES = 100  # variables, since it needs their whole covariance in every cycle
_NO_VARIANCE = 1e-12  # as an eigenvalue of a correlation matrix


def read_truth(
    setting: Setting, observed: ObservationTable, cycles: Array, size: int
) -> Array | None:
    """The truth (cycles, size) in radians, with NaN where it is unknown; None without the key."""
    if not (names := setting.data.listed("truth")):
        return None
    if len(names) != (count := size - len(setting.estimate)):
        raise BadKey(
            "data.truth",
            f'names {len(names)}; give {count}, one for each state variable, with "" for one '
            "that is not known",
        )
    rows = np.full((len(cycles), size), np.nan)
    for place, name in enumerate(names):
        if name:
            values, in_degrees = observed.others[name]
            rows[:, place] = np.radians(values) if in_degrees else values
    truth = on_cycles(rows, cycles)
    if np.isnan(truth[setting.run.burn_in :]).all():
        raise InputError(
            f"{observed.sheet.source}: data.truth has no value in the rows that are scored; "
            "check its columns and run.burn_in"
        )
    return truth


def whiten(errors: Array, covariance: Array) -> tuple[Array, Array]:
    """Make `errors` (..., k) independent unit normal variables, if `covariance` is theirs.

    Returns:
        Those (..., k), and the covariance's rank (...). An error in a direction without variance
        makes them infinite.
    """
    spreads = np.sqrt(covariance.diagonal(0, -2, -1).clip(0))
    spreads = np.where(spreads > 0, spreads, 1.0)
    correlation = covariance / (spreads[..., None] * spreads[..., None, :])
    sizes, axes = np.linalg.eigh(np.nan_to_num(correlation, posinf=0, neginf=0))
    along, varies = np.vecdot(axes.mT, (errors / spreads)[..., None, :]), sizes > _NO_VARIANCE
    scaled = np.where(varies, along / np.sqrt(np.where(varies, sizes, 1.0)), 0.0)
    white = np.vecdot(axes, scaled[..., None, :])  # turned back, so each keeps its variable
    is_impossible = (~varies & (np.abs(along) > 1e-6)).any(axis=-1, keepdims=True)
    return np.where(is_impossible, np.inf, white), varies.sum(axis=-1)


class TruthScores:
    """The analysis errors of a block of filters, over the variables whose truth is known."""

    def __init__(self, truth: Array, replicates: int, burn_in: int, angles: Angles) -> None:
        self._truth, self._burn_in, self._angles = truth, burn_in, angles
        self._rmse, self.nees = np.full((2, len(truth), replicates), np.nan)
        self.whitened = np.full(truth.shape, np.nan)
        """The first replicate's errors, as from `whiten`."""
        self.dof = np.zeros(len(truth), dtype=int)
        """The degrees of freedom of the first replicate's NEES."""
        self.is_too_large = False

    def add(self, row: int, mean: Array, belief: Belief | None) -> None:
        known = np.flatnonzero(~np.isnan(self._truth[row]))
        if row < self._burn_in or not len(known):
            return
        errors = self._angles.wrapped(mean - self._truth[row])[:, known]
        self._rmse[row] = np.sqrt((errors**2).mean(axis=1))
        if belief is None:
            return
        if len(known) > MOST_FOR_NEES:
            self.is_too_large = True
            return
        if belief.covariance is None:
            root = belief.rows[..., known]
            covariance = root.mT @ root
        else:
            covariance = belief.covariance[:, known[:, None], known]
        white, rank = whiten(errors, covariance)
        self.nees[row], self.whitened[row, known] = (white**2).sum(axis=1), white[0]
        self.dof[row] = rank[0] if np.isfinite(white[0]).all() else len(known)

    def finish(self) -> Array:
        """The `TRUTH_SCORES` (2, replicates)."""
        terms = np.array([self._rmse, self.nees])
        is_scored = ~np.isnan(terms)
        with np.errstate(invalid="ignore"):
            return np.asarray(terms.sum(axis=1, where=is_scored) / is_scored.sum(axis=1))
