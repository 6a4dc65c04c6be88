"""Changes to the reference that are fitted on one track, and must predict the other."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from filterbench.conformance.matrices import outer
from filterbench.conformance.own_model.comparison import TrackComparison
from filterbench.conformance.tolerances import COARSE, DOUBLE_ROUNDING
from filterbench.models.numerics.arrays import Array

Entry = tuple[int, ...]
SYMMETRIC_TERMS = ("P", "Q", "R")
_ITERATIONS = 30
_FITTED_CYCLES = 8  # of a filter that shows no covariance, whose cycles must be taken in turn
_LEFT_OVER = 0.25  # the most of a deterministic filter's gap that an explanation may leave


class Form(Enum):
    FACTOR = auto()
    """Each entry is the same multiple of the right one in every cycle."""
    OFFSET = auto()
    """Or it is off by the same amount."""
    FREE = auto()
    """Or it has any value in each cycle, so that only the choice of entries is predicted."""


@dataclass(frozen=True)
class Change:
    """A change to some `entries` of a field of `Terms`, or to a field of `Variant` if none."""

    term: str
    entries: tuple[Entry, ...] = ()
    form: Form = Form.OFFSET

    def apply(self, comparison: TrackComparison, amounts: Array) -> TrackComparison:
        """`amounts` (..., entries) are shares of the right value, or of its natural size."""
        if not self.entries:
            variant = comparison.variant._replace(**{self.term: amounts.item()})
            return replace(comparison, variant=variant)
        right = getattr(comparison.terms, self.term)
        scale = right if self.form is Form.FACTOR else natural_size(comparison, self.term)
        changed = right.copy()
        for place, entry in enumerate(self.entries):
            for each in {entry, entry[::-1]} if self.term in SYMMETRIC_TERMS else {entry}:
                index: Any = (..., *each)
                changed[index] += amounts[..., place] * scale[index]
        if self.term == "R":  # a sensor of a schedule stays out of the others' cycles
            absent = np.abs(comparison.terms.H).max(axis=-1) == 0
            changed = np.where(absent[..., None] | absent[..., None, :], right, changed)
        return replace(comparison, terms=replace(comparison.terms, **{self.term: changed}))


def natural_size(comparison: TrackComparison, term: str) -> Array:
    """How large each entry must be to matter. It is the same for any track or part of one."""
    state, observed = comparison.scales
    return {
        "f": state,
        "F": outer(state, 1 / state),
        "P": outer(state, state),
        "Q": outer(state, state),
        "h": observed,
        "H": outer(observed, 1 / state),
        "R": outer(observed, observed),
    }[term]


class Fit(NamedTuple):
    change: Change
    changed: TrackComparison
    amounts: Array
    rms_error: float
    """On the track that it was not fitted on, in standard deviations."""


def fit_and_validate(change: Change, comparison: TrackComparison) -> Fit | None:
    """The change, less the entries that it does not need, if it explains both tracks."""
    first = comparison.part(tracks=slice(1))
    if comparison.covariance is None:
        first = first.part(slice(_FITTED_CYCLES if comparison.draws is None else None))
    amounts = _fit_amounts(change, first)
    if not change.apply(first, amounts).agrees:
        return None
    if len(change.entries) > 1:
        change = _drop_needless_entries(change, first, amounts)
        if not change.entries:
            return None
        amounts = _fit_amounts(change, first)
    if change.form is Form.FREE:
        amounts = _fit_amounts(change, comparison)
    changed = change.apply(comparison, amounts)
    if not explains(changed, comparison):
        return None
    return Fit(change, changed, amounts, _rms_error(changed, comparison))


def explains(changed: TrackComparison, comparison: TrackComparison) -> bool:
    """Whether the change makes the filter agree, and removes most of the second track's gap."""
    share = _LEFT_OVER if comparison.draws is None else 1.0
    left, gap = (_rms_error(each, comparison) for each in (changed, comparison))
    return changed.agrees and left < share * gap


def _rms_error(changed: TrackComparison, comparison: TrackComparison) -> float:
    errors = changed.gaps / comparison.units / comparison.allowance
    return float(np.sqrt(np.mean(errors[:, 1:] ** 2)))


def _drop_needless_entries(change: Change, comparison: TrackComparison, amounts: Array) -> Change:
    """Without the entries that may as well be right, the least changed first."""
    kept = amounts.copy()
    for place in np.argsort(np.abs(amounts).reshape(-1, amounts.shape[-1]).max(axis=0)):
        without = kept.copy()
        without[..., place] = 0
        if change.apply(comparison, without).agrees:
            kept = without
    entries = [entry for place, entry in enumerate(change.entries) if kept[..., place].any()]
    return replace(change, entries=tuple(entries))


def _fit_amounts(change: Change, comparison: TrackComparison) -> Array:
    """The amounts of the change that bring the reference nearest to the filter."""
    weights = 1 / (comparison.units * comparison.allowance)
    is_free, count = change.form is Form.FREE, max(len(change.entries), 1)

    def residuals(amounts: Array) -> Array:
        found = change.apply(comparison, amounts).gaps * weights
        return np.nan_to_num(found if is_free else found.ravel(), nan=1 / DOUBLE_ROUNDING)

    starts = [np.zeros((*weights.shape[:2], count) if is_free else count)]
    if change.term == "F" and change.form is Form.FACTOR:
        starts.append(starts[0] - 2)  # with the other sign, where there may be a second minimum
    elif change.term == "F" and is_free:
        values = getattr(comparison.terms, change.term) / natural_size(comparison, change.term)
        starts.append(-2 * np.stack([values[..., *entry] for entry in change.entries], axis=-1))
    amounts, costs = zip(*(_least_squares(residuals, start) for start in starts), strict=True)
    # F and −F give one covariance, so the start that is nearer the file wins a tie.
    return np.where(costs[0] <= (1 + COARSE) * costs[-1] + COARSE, amounts[0], amounts[-1])


def _least_squares(residuals: Callable[[Array], Array], amounts: Array) -> tuple[Array, Array]:
    """Gauss-Newton with shortened steps, for many problems at once, which SciPy does not offer."""

    def cost_of(found: Array) -> Array:
        return np.sum(found**2, axis=-1, keepdims=True)

    found, step = residuals(amounts), np.sqrt(DOUBLE_ROUNDING)
    length = np.ones_like(cost_of(found))
    for _ in range(_ITERATIONS):
        nudged = [residuals(amounts + step * unit) for unit in np.eye(amounts.shape[-1])]
        slopes = (np.stack(nudged, axis=-1) - found[..., None]) / step
        move = (np.linalg.pinv(slopes, rtol=DOUBLE_ROUNDING) @ found[..., None])[..., 0]
        promised = cost_of((slopes @ move[..., None])[..., 0])
        if (length * promised <= COARSE * (COARSE + cost_of(found))).all():
            break
        trial = residuals(amounts - length * move)
        is_better = cost_of(trial) < cost_of(found)
        amounts = np.where(is_better, amounts - length * move, amounts)
        found = np.where(is_better, trial, found)
        length = np.where(is_better, np.minimum(2 * length, 1), length / 4)
    return amounts, cost_of(found)
