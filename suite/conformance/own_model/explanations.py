"""Which part of the filter disagrees with the file: the candidates, and the words for each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from filterbench.conformance.own_model.comparison import Comparison
from filterbench.conformance.own_model.fitting import Change, Entry, Fit, Form, predicting
from filterbench.conformance.own_model.tracks import Tracks
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import Wrong, apart
from filterbench.models.numerics.arrays import Array

PARTS = {
    "P": "the initial covariance",
    "f": "the model",
    "F": "the model's Jacobian",
    "Q": "the model noise Q",
    "h": "the observation function",
    "H": "the observation's Jacobian",
    "R": "the observation noise R",
}
INFLATIONS = {
    "inflation_before_noise": "before it adds Q",
    "inflation_of_forecast": "after the forecast",
    "inflation_before_analysis": "before the analysis",
    "inflation_of_analysis": "after the analysis",
}
_MOST_ENTRIES = 64  # of a term, for them to be fitted
_MOST_LISTED = 6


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


def fits(comparison: Comparison, form_is_free: bool) -> list[Fit]:
    """For each part that can explain the gaps, its simplest changes that do."""
    found = []
    for term in suspects(comparison):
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
    if term in "FH" and comparison.covariance is not None:
        yield from (Change(term, (entry,), Form.FACTOR) for entry in entries)
    if entries := _entries(np.ones_like(present), term):
        yield Change(term, entries, Form.OFFSET)


def _free_changes(comparison: Comparison, term: str) -> Iterator[Change]:
    """Only with fewer unknowns in a cycle than moments that they affect, or anything would fit."""
    size, values = comparison.mean.shape[-1], getattr(comparison.terms, term)
    if comparison.draws is not None or size == 1 or term in "PQR":
        return
    if comparison.covariance is None and term in "FH":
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
    terms = comparison.terms
    later = [
        transition.model.tangent(f, np.tile(np.eye(f.shape[-1]), (len(f), 1, 1)), transition.steps)
        for cycle, f in enumerate(terms.f, 1)
        for transition in [tracks.system.transition(cycle)]
    ]
    slips = {
        "is transposed": terms.F.mT,
        "is taken at the forecast, and not at the state before it": np.stack(
            [transposed.mT for _, transposed in later]
        ),
    }
    for slip, F in slips.items():
        if replace(comparison, terms=replace(terms, F=F)).agrees:
            entries = _entries(~np.isclose(F, terms.F, rtol=ROUNDING).all(axis=(0, 1)), "F")
            return Wrong(f"{PARTS['F']} {slip}", listed("F", entries, F, terms.F, tracks))
    return None


def named(found: list[Fit], comparison: Comparison, tracks: Tracks) -> Wrong:
    """As much as all the fits have in common."""
    terms = list(dict.fromkeys(fit.change.term for fit in found))
    symptom = comparison.symptom(tracks.names)
    if len(terms) > 1:
        parts = " or ".join(PARTS[term] for term in terms)
        return Wrong(f"{parts} disagrees with the file; the tracks cannot tell which", symptom)
    term, best = terms[0], min(found, key=lambda fit: fit.misfit)
    if len({fit.change.entries for fit in found}) > 1:
        return Wrong(f"{PARTS[term]} disagrees with the file", symptom)
    own, right = (getattr(each.terms, term) for each in (best.changed, comparison))
    is_rough = comparison.draws is not None
    return disagreement(term, best.change.entries, own, right, tracks, is_rough)


def disagreement(
    term: str,
    entries: tuple[Entry, ...],
    own: Array,
    right: Array,
    tracks: Tracks,
    is_rough: bool = False,
    cycles: Array | None = None,
) -> Wrong:
    """`own` and `right` have the leading axes (cycles, tracks), and `cycles` numbers the first."""
    labels = [_label(term, entry, tracks) for entry in entries]
    where = (
        f"in {', '.join(labels)}" if len(labels) <= _MOST_LISTED else f"in {len(labels)} entries"
    )
    evidence = listed(term, entries, own, right, tracks, is_rough, cycles)
    rows = sorted({entry[0] for entry in entries})
    if term == "H" and np.allclose(
        own[..., rows, :],
        -right[..., rows, :],
        rtol=COARSE,
        atol=COARSE * np.abs(right[..., rows, :]).max(),
    ):
        evidence += ".\nWhole rows have the wrong sign, which a reversed innovation would give too"
    return Wrong(f"{PARTS[term]} disagrees with the file {where}", evidence)


def listed(
    term: str,
    entries: tuple[Entry, ...],
    own: Array,
    right: Array,
    tracks: Tracks,
    is_rough: bool = False,
    cycles: Array | None = None,
) -> str:
    """A line for each entry, with both values where they differ most."""
    lines = []
    for entry in entries[:_MOST_LISTED]:
        gaps = np.abs(own - right)[:, 0, *entry]
        worst = int(np.argmax(gaps >= (1 - ROUNDING) * gaps.max()))
        found, expected = own[worst, 0, *entry], right[worst, 0, *entry]
        found = 0.0 if abs(found) < COARSE**2 * gaps.max() else found
        values = (f"about {found:.2g}", f"{expected:.4g}") if is_rough else apart(found, expected)
        cycle = worst + 1 if cycles is None else cycles[worst]
        lines.append(
            f"In cycle {cycle}, {_label(term, entry, tracks)}{_meaning(term, entry, tracks)} "
            f"acts as {values[0]}, and the file gives {values[1]}"
        )
    return ".\n".join(lines)


def _label(term: str, entry: Entry, tracks: Tracks) -> str:
    if term not in "hHR":
        return f"{term}{list(entry)}"
    row, sensor = tracks.quantities[entry[0]]
    rest = [tracks.quantities[entry[1]][0]] if term == "R" else entry[1:]
    return f"{term}{[row, *rest]}{sensor}"


def _meaning(term: str, entry: Entry, tracks: Tracks) -> str:
    names = [name.strip("`") for name in tracks.names]
    if term == "F":
        return f" = ∂{names[entry[0]]}/∂{names[entry[1]]}"
    return f" = ∂h[{tracks.quantities[entry[0]][0]}]/∂{names[entry[1]]}" if term == "H" else ""
