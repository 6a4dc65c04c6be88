"""From a comparison to its verdict: agreement, a published variant, a named part, or a symptom."""

from dataclasses import replace

import numpy as np

from filterbench.conformance.own_model.angles import unwrapped_angle
from filterbench.conformance.own_model.comparison import TrackComparison
from filterbench.conformance.own_model.explanations import (
    explaining_fits,
    fit_inflation,
    jacobian_mistake,
    suspects,
)
from filterbench.conformance.own_model.extended_kalman import Variant
from filterbench.conformance.own_model.gain_response import measure_answers, own_jacobians
from filterbench.conformance.own_model.messages import PARTS, Entries, verdict_from_fits
from filterbench.conformance.own_model.runner import Runner
from filterbench.conformance.own_model.tracks import Tracks
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import Wrong
from filterbench.models.unsuitable import Unsuitable
from filterbench.twin.blocks import FilterFailure


class Unexplained(Wrong):
    """Only the symptom is known."""


def require_track_agreement(
    runner: Runner, tracks: Tracks, comparison: TrackComparison
) -> TrackComparison:
    """The strictest comparison that the filter passes, with any variant. Raises Wrong if none."""
    strict, is_random = comparison.without_curvature(), comparison.draws is not None
    if strict.agrees:
        return strict
    variants = []
    if comparison.method == "update":
        variant = Variant(reuses_points=not is_random, half_gain=is_random)
        variants = [replace(comparison, variant=variant)]
    if comparison.agrees:
        if fault := small_mistake(strict, tracks):
            raise fault
        return comparison
    if variants and variants[0].agrees:
        return variants[0]
    if fault := unwrapped_angle(comparison, tracks) or _wrong_forecast(comparison, tracks):
        raise fault
    inflation = fit_inflation(comparison)
    if inflation and all(
        inflation.rms_error <= fit.rms_error for fit in explaining_fits(comparison)
    ):
        return inflation.changed
    if fault := _observation_fault(runner, tracks, comparison) or jacobian_mistake(strict, tracks):
        raise fault
    if not is_random:
        found = explaining_fits(strict) or explaining_fits(strict, form_is_free=True)
        if found:
            raise verdict_from_fits(found, strict, tracks)
    for each in [comparison, *variants]:
        if found := explaining_fits(each):
            raise verdict_from_fits(found, each, tracks)
    raise _symptom(comparison, tracks)


def small_mistake(strict: TrackComparison, tracks: Tracks) -> Wrong | None:
    """A mistake within the allowance for curvature, if one explains the gaps to rounding."""
    if strict.draws is not None or strict.agrees:
        return None
    if strict.method == "predict" and strict.is_off[: len(tracks.names)].any():
        return None  # a forecast of second order
    if fault := jacobian_mistake(strict, tracks):
        return fault
    if strict.excess.max() < COARSE / ROUNDING:
        return None
    found = explaining_fits(strict) or explaining_fits(strict, form_is_free=True)
    return verdict_from_fits(found, strict, tracks) if found else None


def _wrong_forecast(comparison: TrackComparison, tracks: Tracks) -> Wrong | None:
    """A wrong model, if the forecast's mean is off. Nothing else enters that mean."""
    is_off = comparison.is_off[: len(tracks.names)]
    if comparison.method != "predict" or not is_off.any():
        return None
    names = ", ".join(np.array(tracks.names)[is_off])
    headline = f"{PARTS['f']} disagrees with the file in its forecast of {names}"
    return Wrong(headline, comparison.symptom(tracks.names))


def _observation_fault(runner: Runner, tracks: Tracks, comparison: TrackComparison) -> Wrong | None:
    """A wrong observation function or Jacobian, if both tracks show the same one."""
    if comparison.method != "update":
        return None
    try:
        answers = measure_answers(runner, tracks, comparison)
    except (FilterFailure, Unsuitable):  # nothing is learnt, and the fits may still tell
        return None
    cycles = np.array(list(answers))
    moves = np.array([[answer.moves for answer in row] for row in answers.values()])
    if moves.any(axis=0).all():
        terms = ["h"] if comparison.shows_forecast else ["f", "h"]
        strict = comparison.without_curvature()
        for each, form_is_free in ((strict, False), (strict, True), (comparison, False)):
            if found := explaining_fits(each, form_is_free, terms):
                return verdict_from_fits(found, each, tracks)
        return Wrong(
            f"{' or '.join(PARTS[term] for term in terms)} disagrees with the file",
            f"in cycle {cycles[moves.any(axis=1)][0]}, the update moves the mean although the "
            "observation is exactly what the file expects of the forecast",
        )
    if moves.any():
        return None
    own = own_jacobians(answers)
    if own is None:
        return None
    right, state = comparison.terms.H[cycles - 1], comparison.scales[0]
    rows = np.abs(right * state).max(axis=-1, keepdims=True)
    differs = (np.abs(own - right) * state > COARSE * rows).any(axis=0).all(axis=0)
    entries = tuple(map(tuple, np.argwhere(differs).tolist()))
    return Entries("H", entries, own, right, tracks, cycles).objection() if entries else None


def _symptom(comparison: TrackComparison, tracks: Tracks) -> Wrong:
    what = "the forecast's covariance" if comparison.method == "predict" else "the analysis"
    parts = ", ".join(PARTS[term] for term in suspects(comparison))
    return Unexplained(
        f"{what} disagrees with the file, and no one part explains it",
        f"{comparison.symptom(tracks.names)}.\n"
        f"The cause may lie in the filter's algebra, or in several of these: {parts}",
    )
