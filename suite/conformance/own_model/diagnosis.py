"""From a comparison to its verdict: agreement, a published variant, a named part, or a symptom."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from filterbench.conformance.own_model import explanations
from filterbench.conformance.own_model.comparison import Comparison
from filterbench.conformance.own_model.cut import unwrapped_angle
from filterbench.conformance.own_model.explanations import INFLATIONS, PARTS, fits, named
from filterbench.conformance.own_model.reference import Variant
from filterbench.conformance.own_model.sensing import sensed_fault
from filterbench.conformance.own_model.tracks import Runner, Tracks
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import Wrong
from filterbench.models.unsuitable import Unsuitable
from filterbench.twin.blocks import FilterFailure


def agreement(runner: Runner, tracks: Tracks, comparison: Comparison) -> Comparison:
    """The strictest comparison that the filter passes, with any variant. Raises Wrong if none."""
    strict = comparison.without_curvature()
    if strict.agrees:
        return strict
    if comparison.agrees:
        _require_no_exact_slip(strict, tracks)
        return comparison
    variants = _variants(comparison)
    for each in variants:
        if each.agrees:
            return each
    if fault := unwrapped_angle(comparison, tracks) or _direct_fault(comparison, tracks):
        raise fault
    if comparison.draws is None:
        if inflated := explanations.inflation(strict):
            return inflated.changed
        if fault := _fitted_fault(strict, tracks):
            raise fault
    inflated = explanations.inflation(comparison)
    found = [(fits(each, form_is_free=False), each) for each in [comparison, *variants]]
    if inflated and all(inflated.misfit <= fit.misfit for fit in found[0][0]):
        return inflated.changed
    if comparison.method == "update":
        with suppress(FilterFailure, Unsuitable):  # then nothing is learnt
            if fault := sensed_fault(runner, tracks, comparison):
                raise fault
    for candidates, each in found:
        if candidates:
            raise named(candidates, each, tracks)
    raise _symptom(comparison, tracks)


def variant_in_words(variant: Variant) -> list[str]:
    found = [
        f"it multiplies its covariance by {1 + amount:.3g} {INFLATIONS[place]}"
        for place, amount in variant._asdict().items()
        if place in INFLATIONS and amount
    ]
    if variant.reuses_points:
        found.append("its gain leaves out Q, as if it reused the sigma points of the forecast")
    if variant.half_gain:
        found.append("its anomalies get half the gain, as in the DEnKF")
    return found


def _variants(comparison: Comparison) -> list[Comparison]:
    if comparison.method == "predict":
        return []
    is_random = comparison.draws is not None
    return [replace(comparison, variant=Variant(reuses_points=not is_random, half_gain=is_random))]


def _require_no_exact_slip(strict: Comparison, tracks: Tracks) -> None:
    """A slip may be smaller than curvature allows. It shows if it explains the gaps to rounding."""
    if strict.draws is not None or strict.excess.max() < COARSE / ROUNDING:
        return
    if strict.method == "predict" and strict.is_off[: len(tracks.names)].any():
        return  # a forecast of second order
    if fault := explanations.rewritten_jacobian(strict, tracks):
        raise fault
    if strict.covariance is not None and (found := fits(strict, form_is_free=False)):
        raise named(found, strict, tracks)


def _direct_fault(comparison: Comparison, tracks: Tracks) -> Wrong | None:
    """What needs no fit, since nothing else enters there."""
    is_off = comparison.is_off[: len(tracks.names)]
    if comparison.method == "predict" and is_off.any():
        names = ", ".join(np.array(tracks.names)[is_off])
        headline = f"the forecast of {names} does not follow the file's model"
        return Wrong(headline, comparison.symptom(tracks.names))
    return None


def _fitted_fault(strict: Comparison, tracks: Tracks) -> Wrong | None:
    if fault := explanations.rewritten_jacobian(strict, tracks):
        return fault
    found = fits(strict, form_is_free=False) or fits(strict, form_is_free=True)
    return named(found, strict, tracks) if found else None


def _symptom(comparison: Comparison, tracks: Tracks) -> Wrong:
    what = "the forecast's covariance" if comparison.method == "predict" else "the analysis"
    parts = ", ".join(PARTS[term] for term in explanations.suspects(comparison))
    return Wrong(
        f"{what} disagrees with the file, and no one part explains it",
        f"{comparison.symptom(tracks.names)}.\n"
        f"That depends on the filter's own algebra, and on {parts}",
    )
