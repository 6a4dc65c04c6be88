"""Reading the filter's own h and H from the way in which it answers chosen observations.

A track is run again up to some cycle, which then gets the observation that the file expects, or one
close to it. Iterating and relinearising then change nothing. The mean should stay where it is, and
its response is the gain K = P⁺HᵀR⁻¹, which gives the filter's H.
"""

from dataclasses import replace

import numpy as np

from filterbench.conformance.own_model.comparison import Comparison
from filterbench.conformance.own_model.explanations import PARTS, disagreement
from filterbench.conformance.own_model.reference import deviations, inverse
from filterbench.conformance.own_model.tracks import TRACKS, Runner, Tracks
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import Wrong
from filterbench.models.numerics.arrays import Array

_NUDGE = np.sqrt(ROUNDING)  # in deviations of the observation; between rounding and curvature


def sensed_fault(runner: Runner, tracks: Tracks, comparison: Comparison) -> Wrong | None:
    """A wrong observation function or Jacobian, if both tracks show the same one."""
    worst = comparison.excess.max(axis=-1)
    cycles = np.unique([*comparison.faults.argmax(axis=0), *worst.argmax(axis=0)]) + 1
    found = [[_answer(runner, tracks, comparison, k, t) for t in range(TRACKS)] for k in cycles]
    answers = [[answer for answer, _ in row] for row in found]
    moves = np.array(
        [[each.excess[..., : len(tracks.names)].max() > 1 for each in row] for row in answers]
    )
    if moves.any(axis=0).all():
        parts = PARTS["h"] if comparison.shows_forecast else f"{PARTS['f']} or {PARTS['h']}"
        return Wrong(
            f"{parts} disagrees with the file",
            f"in cycle {cycles[moves.any(axis=1)][0]}, the update moves the mean although the "
            "observation is exactly what the file expects of the forecast",
        )
    if moves.any() or comparison.draws is not None or comparison.covariance is None:
        return None
    for answer, H in (pair for row in found for pair in row):
        # The gain gave H, so the covariance is a second witness.
        explained = replace(answer, terms=replace(answer.terms, H=H[None, None]))
        gap, left = (np.abs(each.gaps / answer.units).max() for each in (answer, explained))
        if not left <= ROUNDING + COARSE * gap:
            return None
    own, right = np.array([[H for _, H in row] for row in found]), comparison.terms.H[cycles - 1]
    state = comparison.scales[0]
    rows = np.abs(right * state).max(axis=-1, keepdims=True)
    differs = (np.abs(own - right) * state > COARSE * rows).any(axis=0).all(axis=0)
    entries = tuple(map(tuple, np.argwhere(differs).tolist()))
    return disagreement("H", entries, own, right, tracks, cycles=cycles) if entries else None


def _answer(
    runner: Runner, tracks: Tracks, comparison: Comparison, cycle: int, track: int
) -> tuple[Comparison, Array]:
    """That of one cycle with the expected observation, and the H (p, n) that its gain implies."""
    part = comparison.part(slice(cycle), slice(track, track + 1))
    part = part if part.covariance is None else part.part(slice(-1, None))
    terms, slots = part.terms, tracks.slots(cycle)
    h, R = terms.h[-1, 0, slots], terms.R[-1, 0, slots, slots]
    nudges = np.diag(_NUDGE * deviations(R))
    reads_gain = part.draws is None and part.covariance is not None and nudges.diagonal().all()
    endings = np.vstack([h, h + nudges]) if reads_gain else h[None]
    run = runner.run(tracks.forked(track, cycle, endings), [track] * len(endings))
    shown, mean, y = run.analyses[-1], part.mean.copy(), terms.y.copy()
    mean[-1], y[-1] = shown.centre[0], terms.h[-1]
    if run.forecasts:  # which differs from the first run's, if the filter's randomness is its own
        mean[-1] += terms.prior[-1] - run.forecasts[-1].centre[0]
    covariance = None if shown.covariance is None else shown.covariance[None, :1]
    answer = replace(part, terms=replace(terms, y=y), mean=mean, covariance=covariance)
    H = np.zeros_like(terms.H[-1, 0])
    if reads_gain and covariance is not None:
        responses = run.angles.wrapped(shown.mean[1:] - shown.mean[0]) / nudges.diagonal()[:, None]
        H[slots] = R @ responses @ inverse(covariance[0, 0])
    return answer, H
