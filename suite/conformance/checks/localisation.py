"""The values of a localised analysis, on a ring whose variables are all correlated."""

from collections.abc import Iterator
from contextlib import suppress
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from filterbench.conformance.checks.definition import check
from filterbench.conformance.classification.measurements import Response, response
from filterbench.conformance.probing.problems import RING, ring_observed_at
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.probing.trace import Trace
from filterbench.conformance.tolerances import COARSE, DISCRETISATION, ROUNDING
from filterbench.conformance.verdicts import Caution, Declined, Wrong, format_pair, require
from filterbench.models.localisation import gaspari_cohn
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem
from filterbench.twin.blocks import FilterFailure

_SITE = 1  # not 0, which is also its index; and near enough to the end for any taper to wrap
_PROBE = ring_observed_at([_SITE])
_DISTANCES = np.arange(RING // 2 + 1)


def _distances(site: int) -> Array:
    offsets = np.abs(np.arange(RING) - site)
    return np.minimum(offsets, RING - offsets)


@check("kalman-filter", "sample-gain")
def localisation(subject: Subject) -> None:
    """An observation's effect fades by the taper, round the ring, and ends where that does."""
    require(subject.has_gain, "it has no gain to compare with")
    require(not subject.sizes, "it takes no ring")
    subject = subject.without_widening()
    if "halfwidth" in subject.values and not subject.values["halfwidth"]:
        subject = subject.with_values(halfwidth=3.0)
    asked = _halfwidths_asked_for(subject)
    require(subject.localised or asked or "halfwidth" in subject.values, "it is not localised")
    subject = _without_patches(subject)
    found = response(subject, _PROBE)
    shares = found.relative_to_kalman(subject)
    _require_reach(shares)
    require(not subject.approximate, "it declares itself approximate, and its reach is right")
    require(found.trace.forecasts[0].covariance is not None, "it shows no forecast covariance")
    require(subject.fixed_inflation == 1, "its inflation cannot be turned off")
    if abs(shares[_SITE] - 1) > COARSE:
        is_sampled = subject.kind is Kind.STOCHASTIC and abs(shares[_SITE] - 1) < DISCRETISATION
        require(not is_sampled, "its gain is itself random, and its reach is right")
        evidence = f"the observed variable moves by {shares[_SITE]:.4g} times the Kalman gain"
        raise Wrong("localisation changes the analysis at the observation's own place", evidence)
    tapers = _tapers(found.trace, shares)
    if len(asked) == 1:
        tapers = [_require_taper(tapers, min(asked), Wrong, "the taper that it asks `problem` for")]
    _require_smooth(tapers[0])
    _require_any_taper_fits(subject, found.trace, tapers)
    halfwidth = {**subject.values, **subject.changes}.get("halfwidth")
    if isinstance(halfwidth, int | float):
        _require_taper(tapers, halfwidth, Caution, "the taper that `halfwidth` means here")


def _require_any_taper_fits(subject: Subject, trace: Trace, tapers: list[Array]) -> None:
    """One of the tapers must explain both the variances and the effect of several observations."""
    faults = []
    for taper in tapers:
        try:
            _require_spread(subject, trace, taper)
            _require_several(subject, taper)
        except Wrong as fault:
            faults.append(fault)
        else:
            return
    raise faults[-1]


def _halfwidths_asked_for(subject: Subject) -> set[float]:
    found: set[float] = set()

    class Watched(Problem):
        def taper(self, distances: ArrayLike, halfwidth: float) -> Array:
            found.update(np.ravel(halfwidth).tolist())
            return super().taper(distances, halfwidth)

    with suppress(Declined, FilterFailure):
        subject.run(_PROBE, 1, problem_type=Watched)
    return found


def _without_patches(subject: Subject) -> Subject:
    """Set to 1 any parameter that makes the filter analyse neighbouring variables together.

    Such neighbours share one taper, which is then lopsided by design.
    """

    def has_steps(trial: Subject) -> bool:
        shares = response(trial, _PROBE).relative_to_kalman(trial)
        is_flat = np.abs(np.diff(shares)) < ROUNDING * np.abs(shares[1:])
        return bool((is_flat & (np.abs(shares[1:]) > COARSE) & (shares[1:] < 1 - ROUNDING)).any())

    for name, value in subject.free_parameters.items():
        with suppress(Declined, FilterFailure):
            single = subject.with_values(**{name: 1})
            is_count = isinstance(value, Integral) and int(value) > 1
            if is_count and has_steps(subject) and not has_steps(single):
                return single
    return subject


def _require_reach(shares: Array) -> None:
    """An observation must move its own point most, and its neighbours alike on both sides."""
    sizes = np.abs(shares) / (np.abs(shares).max() or 1.0)
    moved = np.flatnonzero(sizes > ROUNDING)
    runs = np.split(moved, np.flatnonzero(np.diff(moved) > 1) + 1)
    points = ", ".join(f"{run[0]} to {run[-1]}" for run in runs if len(run)) or "none"
    evidence = f"observing point {_SITE} of {RING} moves the points {points}"
    if not sizes[_SITE] > 1 - ROUNDING:
        peak = f"{evidence}, and point {sizes.argmax()} most"
        raise Wrong("an observation moves another point more than its own", peak)
    mirrored = sizes[(2 * _SITE - np.arange(RING)) % RING]
    lopsided = np.abs(sizes - mirrored) > COARSE
    if lopsided.any():
        if not lopsided[0] and sizes[-1] < mirrored[-1] / 2:
            raise Wrong("distances do not wrap round the ring; use problem.distances", evidence)
        raise Wrong("the taper is lopsided about the observation's place", evidence)


def _tapers(trace: Trace, shares: Array) -> list[Array]:
    """The weights at the distances 0, 1, …, if they act on the gain; and if they act on R⁻¹."""
    variance, noise = trace.forecasts[0].variances[0, _SITE], trace.probe.sensor(1)[1][0, 0]
    on_gain = np.roll(shares, -_SITE)[_DISTANCES]
    return [on_gain, on_gain * noise / (variance + noise - on_gain * variance)]


def _require_taper(
    tapers: list[Array], halfwidth: float, objection: type[Wrong | Caution], name: str
) -> Array:
    wanted = gaspari_cohn(_DISTANCES, halfwidth)
    nearest = min(tapers, key=lambda taper: np.abs(taper - wanted).max())
    at = int(np.abs(nearest - wanted).argmax())
    if abs(nearest[at] - wanted[at]) > COARSE:
        found, right = format_pair(nearest[at], wanted[at])
        evidence = (
            f"at distance {at} the weight is {found}, and at half-width {halfwidth:g} {right}"
        )
        raise objection(f"the analysis does not follow {name}", evidence, "update", ("taper",))
    return nearest


def _require_smooth(taper: Array) -> None:
    rises = np.append(0, np.diff(taper))
    wrong = np.flatnonzero((rises > ROUNDING) | (taper < -ROUNDING))
    if wrong.size:
        at = wrong[0]
        evidence = f"it is {taper[at - 1]:.3g} at distance {at - 1}, and {taper[at]:.3g} at {at}"
        raise Wrong("the taper rises with distance, or is negative", evidence)


def _require_spread(subject: Subject, trace: Trace, taper: Array) -> None:
    """The anomalies must be localised as the mean is."""
    prior, after = np.asarray(trace.forecasts[0].covariance)[0], trace.analyses[0].variances[0]
    variances, cross = prior.diagonal(), prior[_SITE]
    weights, noise = taper[_distances(_SITE)], trace.probe.sensor(1)[1][0, 0]
    beyond = (after / variances)[np.abs(weights) < ROUNDING]
    if np.abs(beyond - 1).max(initial=0) > COARSE:
        raise Wrong(
            "the anomalies are not localised as the mean is: distant members move",
            f"beyond its reach a variance falls to {beyond.min():.3g} of itself",
        )
    if subject.kind is Kind.STOCHASTIC:
        return
    observed, total = variances[_SITE], variances[_SITE] + noise
    gain, local = weights * cross / total, weights * cross / (weights * observed + noise)

    def after_gain(gains: Array, perturbed: float = 0.0) -> Array:
        return variances - 2 * gains * cross + gains**2 * (observed + perturbed)

    forms = [variances - local * cross, after_gain(gain / (1 + np.sqrt(noise / total)))]
    forms += [after_gain(gain, noise), variances - gain * cross, variances - gain**2 * total]
    if subject.half_gain:
        forms = [after_gain(gain / 2), after_gain(local / 2)]
    nearest = min(forms, key=lambda form: np.abs(after / form - 1).max())
    at = int(np.abs(after / nearest - 1).argmax())
    if abs(after[at] / nearest[at] - 1) > COARSE:
        found, wanted = format_pair(after[at], nearest[at])
        evidence = f"at distance {_distances(_SITE)[at]} the variance is {found}, not {wanted}"
        raise Wrong("the mean and the anomalies get different tapers", evidence)


def _require_several(subject: Subject, taper: Array) -> None:
    """Observations near each other and far apart, and not in the order of their places."""
    sites = [_SITE + 2, _SITE + RING // 2, _SITE]
    # A serial filter's later gains depend on its perturbations, or on how it shrinks anomalies.
    is_random = subject.kind is Kind.STOCHASTIC
    tolerance = 5 * COARSE if is_random or subject.half_gain else COARSE
    found = response(subject, ring_observed_at(sites), 16 if is_random else 1)
    weights = np.array([taper[_distances(site)] for site in sites])
    covariances = np.asarray(found.trace.forecasts[0].covariance)
    forms = np.mean([list(_local_shifts(found, each, weights, sites)) for each in covariances], 0)
    shift = found.shift.mean(axis=0)
    nearest = min(forms, key=lambda form: np.abs(shift - form).max())
    at = int(np.abs(shift - nearest).argmax())
    if abs(shift[at] - nearest[at]) > tolerance * np.abs(nearest).max():
        moved, wanted = format_pair(shift[at], nearest[at])
        evidence = f"observing the points {sites} moves point {at} by {moved}, not {wanted}"
        raise Wrong("one observation is localised rightly, but several are not", evidence)


def _local_shifts(
    found: Response, covariance: Array, weights: Array, sites: list[int]
) -> Iterator[Array]:
    """The mean's move under each accepted way to localise. `weights` is (p, n)."""
    probe = found.trace.probe
    noise, innovation = probe.sensor(1)[1].diagonal(), probe.innovation(1)
    cross, among = covariance[sites], covariance[np.ix_(sites, sites)]
    pull = np.linalg.solve(weights[:, sites] * among + np.diag(noise), innovation)
    yield pull @ (weights * cross)  # the covariances are tapered
    precisions = (weights / noise[:, None]).T
    local = np.linalg.solve(
        np.eye(len(sites)) + precisions[..., None] * among, (precisions * innovation)[..., None]
    )
    yield np.vecdot(local[..., 0], cross.T)  # R⁻¹ is tapered
    for order in (range(len(sites)), np.argsort(sites)):  # each observation is taken in turn
        for form in ("root", "perturbed", "half"):
            moments, shift = covariance, np.zeros(RING)
            for k in order:
                site, total = sites[k], moments[sites[k], sites[k]] + noise[k]
                gain = weights[k] * moments[site] / total
                shift = shift + gain * (innovation[k] - shift[site])
                gain /= {"root": 1 + np.sqrt(noise[k] / total), "perturbed": 1, "half": 2}[form]
                left = np.eye(RING) - np.outer(gain, np.eye(RING)[site])
                moments = left @ moments @ left.T
                if form == "perturbed":
                    moments = moments + noise[k] * np.outer(gain, gain)
            yield shift
