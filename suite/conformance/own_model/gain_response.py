"""Reading the filter's own h and H from the way in which it answers chosen observations.

A track is run again up to some cycle, which then gets the observation that the file expects, or one
close to it. Iterating and relinearising then change nothing. The mean should stay where it is, and
its response is the gain K = P⁺HᵀR⁻¹, which gives the filter's H.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filterbench.conformance.matrices import covariance_inverse, deviations
from filterbench.conformance.own_model.comparison import TrackComparison
from filterbench.conformance.own_model.runner import Runner
from filterbench.conformance.own_model.tracks import TRACKS, Tracks
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.models.numerics.arrays import Array

_NUDGE = np.sqrt(ROUNDING)  # in deviations of the observation; between rounding and curvature


class Answer(NamedTuple):
    """What the filter makes of the expected observation, in one cycle of one track."""

    comparison: TrackComparison
    slots: slice
    gain: Array | None
    """The mean's response (n, p), if it is free of chance and there is a covariance beside it."""

    @property
    def moves(self) -> bool:
        """Whether the mean does, which it should not."""
        return bool(self.comparison.excess[-1, 0, : self.comparison.mean.shape[-1]].max() > 1)

    def jacobian(self, group: int) -> Array | None:
        """The H of a filter that takes so many quantities at a time, if it predicts P⁺ too."""
        comparison, terms = self.comparison, self.comparison.terms
        if self.gain is None or comparison.covariance is None:
            return None
        right, R = terms.H[0, 0, self.slots], terms.R[0, 0, self.slots, self.slots]
        H, gain, information = (
            terms.H.copy(),
            self.gain,
            covariance_inverse(comparison.covariance[0, 0]),
        )
        for first in reversed(range(0, len(R), group)):  # undo the groups, the last one first
            own = slice(first, first + group)
            rows = R[own, own] @ gain[:, own].T @ information
            H[0, 0, self.slots][own] = rows
            information = information - rows.T @ covariance_inverse(R[own, own]) @ rows
            try:
                gain = np.linalg.solve(np.eye(len(gain)) - gain[:, own] @ right[own], gain)
            except np.linalg.LinAlgError:
                return None
        explained = replace(comparison, terms=replace(terms, H=H))
        gap, left = (np.abs(each.gaps / comparison.units).max() for each in (comparison, explained))
        return H[0, 0] if left <= ROUNDING + COARSE * gap else None


def measure_answers(
    runner: Runner, tracks: Tracks, comparison: TrackComparison
) -> dict[int, list[Answer]]:
    """One for each track, in the cycles that disagree first and most."""
    worst = comparison.excess.max(axis=-1).argmax(axis=0)
    cycles = np.unique([*comparison.faults.argmax(axis=0), *worst]) + 1
    return {
        cycle: [_answer(runner, tracks, comparison, cycle, track) for track in range(TRACKS)]
        for cycle in cycles.tolist()
    }


def own_jacobians(found: dict[int, list[Answer]]) -> Array | None:
    """(cycles, tracks, p, n), if one way of grouping the quantities explains every answer."""
    listed = [answer for row in found.values() for answer in row]
    most = max(answer.slots.stop - answer.slots.start for answer in listed)
    for group in range(most, 0, -1):
        jacobians = [H for answer in listed if (H := answer.jacobian(group)) is not None]
        if len(jacobians) == len(listed):
            return np.reshape(jacobians, (len(found), TRACKS, *jacobians[0].shape))
    return None


def _answer(
    runner: Runner, tracks: Tracks, comparison: TrackComparison, cycle: int, track: int
) -> Answer:
    part = comparison.part(slice(cycle), slice(track, track + 1))
    part = part if part.covariance is None else part.part(slice(-1, None))
    terms, slots = part.terms, tracks.slots(cycle)
    h, nudges = terms.h[-1, 0, slots], _NUDGE * deviations(terms.R[-1, 0, slots, slots])
    reads_gain = part.draws is None and part.covariance is not None and nudges.all()
    endings = np.vstack([h, h + np.diag(nudges)]) if reads_gain else h[None].copy()
    run = runner.run(tracks.fork(track, cycle, endings), [track] * len(endings))
    shown, mean, y = run.analyses[-1], part.mean.copy(), terms.y.copy()
    mean[-1], y[-1] = shown.centre[0], terms.h[-1]
    if run.forecasts:  # which differs from the first run's, if the filter's randomness is its own
        mean[-1] += terms.prior[-1] - run.forecasts[-1].centre[0]
    covariance = None if shown.covariance is None else shown.covariance[None, :1]
    gain = run.angles.wrapped(shown.mean[1:] - shown.mean[0]).T / nudges if reads_gain else None
    answered = replace(part, terms=replace(terms, y=y), mean=mean, covariance=covariance)
    return Answer(answered, slots, gain)
