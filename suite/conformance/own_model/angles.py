"""Faults that show only where an angle wraps round at ±π."""

from collections.abc import Iterator

import numpy as np

from filterbench.conformance.matrices import deviations
from filterbench.conformance.own_model.comparison import TrackComparison
from filterbench.conformance.own_model.linearisation import sigma_point_radius
from filterbench.conformance.own_model.runner import Run
from filterbench.conformance.own_model.tracks import Tracks
from filterbench.conformance.tolerances import GROSS, STANDARD_ERRORS
from filterbench.conformance.verdicts import Wrong
from filterbench.models.angles import Angles
from filterbench.models.numerics.arrays import Array

_SUDDEN = 10  # times the earlier gaps; a fault that was there before is not due to wrapping
_ADVICE = "Wrap each difference of angles into [−π, π), and average angles the short way round"


def unwrapped_angle(comparison: TrackComparison, tracks: Tracks) -> Wrong | None:
    """A verdict, if the filter is right until an angle reaches ±π, and then far off."""
    faults = comparison.faults
    failing = np.flatnonzero(faults.any(axis=0))
    first = faults.argmax(axis=0)[failing], failing
    errors = np.abs(comparison.gaps / comparison.units).max(axis=-1)
    if not failing.size or errors[first].min() < GROSS:
        return None
    is_earlier = np.arange(len(faults))[:, None] < first[0]
    for description, mask, is_certain in _wraparound_events(comparison, tracks):
        is_harmless_once = (mask[:, failing] & is_earlier).any()
        before = errors[:, failing][is_earlier & ~mask[:, failing]]
        if not mask[first].all() or (is_certain and is_harmless_once) or not before.size:
            continue
        usual = before.max() if comparison.draws is None else np.median(before)
        if errors[first].min() > _SUDDEN * usual:
            symptom = comparison.symptom(tracks.names)
            evidence = f"it is right until {description}. Then, {symptom}.\n{_ADVICE}"
            return Wrong("an angle is not wrapped", evidence)
    return None


def reaches_wraparound(comparison: TrackComparison, tracks: Tracks) -> bool:
    return any(mask.any() for _, mask, _ in _wraparound_events(comparison, tracks))


def _wraparound_events(
    comparison: TrackComparison, tracks: Tracks
) -> Iterator[tuple[str, Array, bool]]:
    """The events that may trip a filter that does not wrap angles.

    Each has a description, a mask (cycles, tracks), and whether such a filter must fail at once.
    """
    terms, system, radius = comparison.terms, tracks.system, sigma_point_radius(len(tracks.names))
    if comparison.draws is not None:  # members stray further than sigma points
        radius = max(radius, STANDARD_ERRORS)
    prior, sensors = comparison.halves[0].covariance, system.network.sensors
    if comparison.method == "update":
        masks = [np.isin(np.arange(each.noise.size), each.angles.places) for each in sensors]
        angles = Angles(np.flatnonzero(np.concatenate(masks)))
        # The filter's own expected angle may be wrapped, or not, or be a bearing less a heading.
        headings = [terms.prior[..., [place]] for place in system.angles.places]
        sides = [angles.wrapped(terms.h + each) - each for each in [0.0, *headings]]
        for expected in [*sides, _as_written(comparison, tracks)]:
            far = _exceeds_pi(np.abs(terms.y - expected), angles)
            yield "an observed angle and its forecast lie a whole turn apart", far, True
        spread = radius * deviations(terms.H @ prior @ terms.H.mT)
        for expected, heading in zip(sides, [0.0, *headings], strict=True):
            near = _exceeds_pi(np.abs(expected + heading) + spread, angles)
            yield "an observed angle comes near ±π", near, False
    outermost = np.abs(system.angles.wrapped(terms.f)) + radius * deviations(prior)
    yield "an angle of the state comes near ±π", _exceeds_pi(outermost, system.angles), False


def _exceeds_pi(sizes: Array, angles: Angles) -> Array:
    """A mask (cycles, tracks) of where `sizes` (cycles, tracks, k) exceeds π for some angle."""
    return np.asarray((sizes[..., angles.places] > np.pi).any(axis=-1))


def _as_written(comparison: TrackComparison, tracks: Tracks) -> Array:
    """The expected observations, on the side on which the file's function leaves them."""
    found = comparison.terms.h.copy()
    for cycle, prior in enumerate(comparison.terms.prior, 1):
        found[cycle - 1, :, tracks.slots(cycle)] = tracks.system.sensor(cycle).operator(prior)
    return found


def require_circular_mean(run: Run, names: list[str]) -> None:
    """Fail if an ensemble's `mean` is a plain average of angles on both sides of ±π."""
    for cycle, shown in enumerate(run.analyses, 1):
        gaps = np.abs(run.angles.wrapped(shown.mean - shown.centre))
        is_far = (gaps - sigma_point_radius(len(names)) * np.sqrt(shown.variances)).max(
            axis=0
        ) > GROSS
        if far := [names[place] for place in run.angles.places if is_far[place]]:
            evidence = f"in cycle {cycle}, the `mean` of {far[0]} lies far from all the members"
            raise Wrong("an angle is not wrapped", f"{evidence}.\n{_ADVICE}")
