"""The changes to the reference that might explain a filter, and the choice among them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from filterbench.conformance.own_model.comparison import TrackComparison
from filterbench.conformance.own_model.fitting import (
    SYMMETRIC_TERMS,
    Change,
    Entry,
    Fit,
    Form,
    explains,
    fit_and_validate,
)
from filterbench.conformance.own_model.messages import INFLATIONS, PARTS, Entries
from filterbench.conformance.own_model.tracks import Tracks
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import Wrong
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem

_MOST_ENTRIES = 64  # of a term, for them to be fitted


def suspects(comparison: TrackComparison) -> list[str]:
    """The terms that the comparison depends on. A random filter is taken to have no Jacobians."""
    terms = ["P"] if comparison.covariance is None else []
    if comparison.method == "predict":
        terms += ["F", "Q"]
    else:
        if comparison.terms.prior_covariance is None:
            terms += ["F", "Q"] if comparison.shows_forecast else ["f", "F", "Q"]
        terms += ["h", "H", "R"]
    return [term for term in terms if comparison.draws is None or term not in ("F", "H")]


def fit_inflation(comparison: TrackComparison) -> Fit | None:
    """The inflation that explains the filter best, if any does."""
    places = list(INFLATIONS)
    if comparison.terms.prior_covariance is not None:
        places = places[:2] if comparison.method == "predict" else places[2:]
    found = [fit_and_validate(Change(place), comparison) for place in places]
    widening = [fit for fit in found if fit and fit.amounts.item() > 0]
    return min(widening, key=lambda fit: fit.rms_error, default=None)


def explaining_fits(
    comparison: TrackComparison, form_is_free: bool = False, among: Sequence[str] = ()
) -> list[Fit]:
    """For each of the suspects, or `among` some terms, the simplest changes that explain it."""
    found = []
    for term in among or suspects(comparison):
        changes_of = _free_changes if form_is_free else _constant_changes
        for change in changes_of(comparison, term):
            if fit := fit_and_validate(change, comparison):
                found.append(fit)
    best = min((fit.rms_error for fit in found), default=0)
    # A fit that leaves twice the error of the best is ruled out.
    found = [fit for fit in found if fit.rms_error <= 2 * best + COARSE]
    fewest = {
        term: min(len(fit.change.entries) for fit in found if fit.change.term == term)
        for term in {fit.change.term for fit in found}
    }
    return [fit for fit in found if len(fit.change.entries) == fewest[fit.change.term]]


def _entries(mask: Array, term: str) -> tuple[Entry, ...]:
    mask = np.triu(mask) if term in SYMMETRIC_TERMS else mask
    return tuple(map(tuple, np.argwhere(mask).tolist())) if mask.sum() <= _MOST_ENTRIES else ()


def _constant_changes(comparison: TrackComparison, term: str) -> Iterator[Change]:
    values = getattr(comparison.terms, term)
    present = np.abs(values).max(axis=(0, 1)) > 0
    if entries := _entries(present, term):
        yield Change(term, entries, Form.FACTOR)
    if term == "F":  # a covariance hardly tells an entry from its negative, so try each by itself
        linking = [entry for entry in entries if entry[0] != entry[1]]
        yield from (Change(term, (entry,), Form.FACTOR) for entry in linking)
    if entries := _entries(np.ones_like(present), term):
        yield Change(term, entries, Form.OFFSET)


def _free_changes(comparison: TrackComparison, term: str) -> Iterator[Change]:
    """Changes with a value of their own in each cycle.

    They must have fewer unknowns in a cycle than the moments that they affect, or anything would
    fit.
    """
    size, values = comparison.mean.shape[-1], getattr(comparison.terms, term)
    if comparison.draws is not None or size == 1 or term not in ("f", "F", "h"):
        return
    if comparison.covariance is None and term == "F":
        return
    for entry in _entries(np.ones(values.shape[2:], dtype=bool), term):
        yield Change(term, (entry,), Form.FREE)
    if term == "F":  # the entries that one has to work out
        varying = np.ptp(values, axis=(0, 1)) > ROUNDING * np.abs(values).max(axis=(0, 1))
        rows = int(varying.any(axis=1).sum())
        if 1 < varying.sum() < rows * size - rows * (rows - 1) // 2:
            yield Change(term, _entries(varying, term), Form.FREE)


def jacobian_mistake(comparison: TrackComparison, tracks: Tracks) -> Wrong | None:
    """A Jacobian that is transposed or taken at the wrong state, if that explains the filter."""
    if "F" not in suspects(comparison):
        return None
    terms, problem, later = comparison.terms, Problem(tracks.system), []
    for forecast in terms.f:
        problem.begin_cycle()
        later.append(problem.jacobian(forecast))
    mistakes = {
        "is transposed": terms.F.mT,
        "is taken at the forecast, and not at the state before it": np.stack(later),
    }
    for mistake, F in mistakes.items():
        if explains(replace(comparison, terms=replace(terms, F=F)), comparison):
            is_same = np.isclose(F, terms.F, rtol=ROUNDING).all(axis=(0, 1))
            entries = _entries(np.logical_not(is_same), "F")
            return Wrong(
                f"{PARTS['F']} {mistake}", Entries("F", entries, F, terms.F, tracks).values()
            )
    return None
