"""Faults that come only where an angle meets the cut at ±π."""

from collections.abc import Iterator

import numpy as np

from filterbench.conformance.own_model.comparison import Comparison
from filterbench.conformance.own_model.reference import deviations
from filterbench.conformance.own_model.terms import reach
from filterbench.conformance.own_model.tracks import Run, Tracks
from filterbench.conformance.tolerances import GROSS, STANDARD_ERRORS
from filterbench.conformance.verdicts import Wrong
from filterbench.models.angles import Angles
from filterbench.models.numerics.arrays import Array

_SUDDEN = 10  # times the earlier gaps; a fault that was there before is not due to the cut
_ADVICE = "Wrap each difference of angles into [−π, π), and average angles the short way round"


def unwrapped_angle(comparison: Comparison, tracks: Tracks) -> Wrong | None:
    """If on each track the filter is right until an angle meets the cut, and then far out."""
    faults = comparison.faults
    failing = np.flatnonzero(faults.any(axis=0))
    first = faults.argmax(axis=0)[failing], failing
    errors = np.abs(comparison.gaps / comparison.units).max(axis=-1)
    if not failing.size or errors[first].min() < GROSS:
        return None
    is_earlier = np.arange(len(faults))[:, None] < first[0]
    for words, mask, is_certain in _hazards(comparison, tracks):
        is_harmless_once = (mask[:, failing] & is_earlier).any()
        before = errors[:, failing][is_earlier & ~mask[:, failing]]
        if not mask[first].all() or (is_certain and is_harmless_once) or not before.size:
            continue
        usual = before.max() if comparison.draws is None else np.median(before)
        if errors[first].min() > _SUDDEN * usual:
            symptom = comparison.symptom(tracks.names)
            evidence = f"it is right until {words}. Then, {symptom}.\n{_ADVICE}"
            return Wrong("an angle is not wrapped", evidence)
    return None


def meets_cut(comparison: Comparison, tracks: Tracks) -> bool:
    return any(mask.any() for _, mask, _ in _hazards(comparison, tracks))


def _hazards(comparison: Comparison, tracks: Tracks) -> Iterator[tuple[str, Array, bool]]:
    """Each with a mask (cycles, tracks), and whether a filter that it harms is harmed at once."""
    terms, system, radius = comparison.terms, tracks.system, reach(len(tracks.names))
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
            far = np.abs(terms.y - expected)[..., angles.places] > np.pi
            yield (
                "an observed angle and its forecast lie a whole turn apart",
                far.sum(axis=-1) > 0,
                True,
            )
        spread = radius * deviations(terms.H @ prior @ terms.H.mT)
        for expected, heading in zip(sides, [0.0, *headings], strict=True):
            near = (np.abs(expected + heading) + spread)[..., angles.places] > np.pi
            yield "an observed angle comes near ±π", near.sum(axis=-1) > 0, False
    outermost = np.abs(system.angles.wrapped(terms.f)) + radius * deviations(prior)
    near = outermost[..., system.angles.places] > np.pi
    yield "an angle of the state comes near ±π", near.sum(axis=-1) > 0, False


def _as_written(comparison: Comparison, tracks: Tracks) -> Array:
    """The expected observations, on the side on which the file's function leaves them."""
    found = comparison.terms.h.copy()
    for cycle, prior in enumerate(comparison.terms.prior, 1):
        found[cycle - 1, :, tracks.slots(cycle)] = tracks.system.sensor(cycle).operator(prior)
    return found


def require_circular_mean(run: Run, names: list[str]) -> None:
    """The checks go by an ensemble's members, so its `mean` must not average across the cut."""
    for cycle, shown in enumerate(run.analyses, 1):
        gaps = np.abs(run.angles.wrapped(shown.mean - shown.centre))
        is_far = (gaps - reach(len(names)) * np.sqrt(shown.variances)).max(axis=0) > GROSS
        if far := [names[place] for place in run.angles.places if is_far[place]]:
            evidence = f"in cycle {cycle}, the `mean` of {far[0]} lies far from all the members"
            raise Wrong("an angle is not wrapped", f"{evidence}.\n{_ADVICE}")
