"""From a comparison to its verdict: agreement, a published variant, a named part, or a symptom."""

from dataclasses import replace

import numpy as np

from filterbench.conformance.own_model import explanations, sensing
from filterbench.conformance.own_model.comparison import Comparison
from filterbench.conformance.own_model.cut import unwrapped_angle
from filterbench.conformance.own_model.explanations import fits, rewritten_jacobian, suspects
from filterbench.conformance.own_model.messages import PARTS, Entries, named
from filterbench.conformance.own_model.reference import Variant
from filterbench.conformance.own_model.tracks import Runner, Tracks
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import Wrong
from filterbench.models.unsuitable import Unsuitable
from filterbench.twin.blocks import FilterFailure


class Unexplained(Wrong):
    """Only the symptom is known."""


def agreement(runner: Runner, tracks: Tracks, comparison: Comparison) -> Comparison:
    """The strictest comparison that the filter passes, with any variant. Raises Wrong if none."""
    strict, is_random = comparison.without_curvature(), comparison.draws is not None
    if strict.agrees:
        return strict
    variants = []
    if comparison.method == "update":
        variant = Variant(reuses_points=not is_random, half_gain=is_random)
        variants = [replace(comparison, variant=variant)]
    if comparison.agrees:
        if fault := exact_slip(strict, tracks):
            raise fault
        return comparison
    if variants and variants[0].agrees:
        return variants[0]
    if fault := unwrapped_angle(comparison, tracks) or _wrong_forecast(comparison, tracks):
        raise fault
    inflated = explanations.inflation(comparison)
    if inflated and all(inflated.misfit <= fit.misfit for fit in fits(comparison)):
        return inflated.changed
    if fault := _sensed_fault(runner, tracks, comparison) or rewritten_jacobian(strict, tracks):
        raise fault
    for each in [*([] if is_random else [strict]), comparison, *variants]:
        if found := fits(each) or (each is strict and fits(each, form_is_free=True)):
            raise named(found, each, tracks)
    raise _symptom(comparison, tracks)


def exact_slip(strict: Comparison, tracks: Tracks) -> Wrong | None:
    """A slip may be smaller than curvature allows. It shows if it explains the gaps to rounding."""
    if strict.draws is not None or strict.agrees:
        return None
    if strict.method == "predict" and strict.is_off[: len(tracks.names)].any():
        return None  # a forecast of second order
    if fault := rewritten_jacobian(strict, tracks):
        return fault
    if strict.excess.max() < COARSE / ROUNDING:
        return None
    found = fits(strict) or fits(strict, form_is_free=True)
    return named(found, strict, tracks) if found else None


def _wrong_forecast(comparison: Comparison, tracks: Tracks) -> Wrong | None:
    """It needs no fit, since only the model enters the forecast's mean."""
    is_off = comparison.is_off[: len(tracks.names)]
    if comparison.method != "predict" or not is_off.any():
        return None
    names = ", ".join(np.array(tracks.names)[is_off])
    headline = f"{PARTS['f']} disagrees with the file in its forecast of {names}"
    return Wrong(headline, comparison.symptom(tracks.names))


def _sensed_fault(runner: Runner, tracks: Tracks, comparison: Comparison) -> Wrong | None:
    """A wrong observation function or Jacobian, if both tracks show the same one."""
    if comparison.method != "update":
        return None
    try:
        answers = sensing.answers(runner, tracks, comparison)
    except (FilterFailure, Unsuitable):  # nothing is learnt, and the fits may still tell
        return None
    cycles = np.array(list(answers))
    moves = np.array([[answer.moves for answer in row] for row in answers.values()])
    if moves.any(axis=0).all():
        terms, strict = "h" if comparison.shows_forecast else "fh", comparison.without_curvature()
        for each, form_is_free in ((strict, False), (strict, True), (comparison, False)):
            if found := fits(each, form_is_free, terms):
                return named(found, each, tracks)
        return Wrong(
            f"{' or '.join(PARTS[term] for term in terms)} disagrees with the file",
            f"in cycle {cycles[moves.any(axis=1)][0]}, the update moves the mean although the "
            "observation is exactly what the file expects of the forecast",
        )
    if moves.any() or (own := sensing.own_jacobians(answers)) is None:
        return None
    right, state = comparison.terms.H[cycles - 1], comparison.scales[0]
    rows = np.abs(right * state).max(axis=-1, keepdims=True)
    differs = (np.abs(own - right) * state > COARSE * rows).any(axis=0).all(axis=0)
    entries = tuple(map(tuple, np.argwhere(differs).tolist()))
    return Entries("H", entries, own, right, tracks, cycles).objection() if entries else None


def _symptom(comparison: Comparison, tracks: Tracks) -> Wrong:
    what = "the forecast's covariance" if comparison.method == "predict" else "the analysis"
    parts = ", ".join(PARTS[term] for term in suspects(comparison))
    return Unexplained(
        f"{what} disagrees with the file, and no one part explains it",
        f"{comparison.symptom(tracks.names)}.\n"
        f"The cause may lie in the filter's algebra, or in several of these: {parts}",
    )
