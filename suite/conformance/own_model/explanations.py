"""The changes to the reference that might explain a filter, and the choice among them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from filterbench.conformance.own_model.comparison import Comparison
from filterbench.conformance.own_model.fitting import Change, Entry, Fit, Form, explains, predicting
from filterbench.conformance.own_model.messages import INFLATIONS, PARTS, Entries
from filterbench.conformance.own_model.tracks import Tracks
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import Wrong
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem

_MOST_ENTRIES = 64  # of a term, for them to be fitted


def suspects(comparison: Comparison) -> list[str]:
    """The terms that the comparison depends on. A random filter is taken to have no Jacobians."""
    terms = "FQ" if comparison.method == "predict" else "hHR"
    if comparison.method == "update" and comparison.terms.prior_covariance is None:
        terms = ("FQ" if comparison.shows_forecast else "fFQ") + terms
    if comparison.covariance is None:
        terms = "P" + terms
    return [term for term in terms if comparison.draws is None or term not in "FH"]


def inflation(comparison: Comparison) -> Fit | None:
    places = list(INFLATIONS)
    if comparison.terms.prior_covariance is not None:
        places = places[:2] if comparison.method == "predict" else places[2:]
    fits = [predicting(Change(place), comparison) for place in places]
    widening = [fit for fit in fits if fit and fit.amounts.item() > 0]
    return min(widening, key=lambda fit: fit.misfit, default=None)


def fits(comparison: Comparison, form_is_free: bool = False, among: str = "") -> list[Fit]:
    """For each of the suspects, or `among` some terms, the simplest changes that explain it."""
    found = []
    for term in among or suspects(comparison):
        changes = (_free_changes if form_is_free else _constant_changes)(comparison, term)
        found += [fit for change in changes if (fit := predicting(change, comparison))]
    best = min((fit.misfit for fit in found), default=0)
    # In multiples of the allowance. A rival that leaves twice as much is no rival.
    found = [fit for fit in found if fit.misfit <= 2 * best + COARSE]
    fewest = {
        term: min(len(fit.change.entries) for fit in found if fit.change.term == term)
        for term in {fit.change.term for fit in found}
    }
    return [fit for fit in found if len(fit.change.entries) == fewest[fit.change.term]]


def _entries(mask: Array, term: str) -> tuple[Entry, ...]:
    mask = np.triu(mask) if term in "PQR" else mask
    return tuple(map(tuple, np.argwhere(mask).tolist())) if mask.sum() <= _MOST_ENTRIES else ()


def _constant_changes(comparison: Comparison, term: str) -> Iterator[Change]:
    values = getattr(comparison.terms, term)
    present = np.abs(values).max(axis=(0, 1)) > 0
    if entries := _entries(present, term):
        yield Change(term, entries, Form.FACTOR)
    if term == "F":  # a covariance hardly tells an entry from its negative, so try each by itself
        linking = [entry for entry in entries if entry[0] != entry[1]]
        yield from (Change(term, (entry,), Form.FACTOR) for entry in linking)
    if entries := _entries(np.ones_like(present), term):
        yield Change(term, entries, Form.OFFSET)


def _free_changes(comparison: Comparison, term: str) -> Iterator[Change]:
    """Only with fewer unknowns in a cycle than moments that they affect, or anything would fit."""
    size, values = comparison.mean.shape[-1], getattr(comparison.terms, term)
    if comparison.draws is not None or size == 1 or term not in "fFh":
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


def rewritten_jacobian(comparison: Comparison, tracks: Tracks) -> Wrong | None:
    """Two slips that touch every entry of F, and need no fit."""
    if "F" not in suspects(comparison):
        return None
    terms, problem, later = comparison.terms, Problem(tracks.system), []
    for forecast in terms.f:
        problem.begin_cycle()
        later.append(problem.jacobian(forecast))
    slips = {
        "is transposed": terms.F.mT,
        "is taken at the forecast, and not at the state before it": np.stack(later),
    }
    for slip, F in slips.items():
        if explains(replace(comparison, terms=replace(terms, F=F)), comparison):
            entries = _entries(np.isclose(F, terms.F, rtol=ROUNDING).min(axis=(0, 1)) == 0, "F")
            return Wrong(f"{PARTS['F']} {slip}", Entries("F", entries, F, terms.F, tracks).values())
    return None
