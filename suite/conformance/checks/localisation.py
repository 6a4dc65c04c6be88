"""The values of a localised analysis, on a ring whose variables are all correlated."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import minimize_scalar

from filterbench.conformance.checks.record import check
from filterbench.conformance.measures import RING, gain_shares, ring_response
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Trace
from filterbench.conformance.verdicts import Fragile, Wrong, apart, require
from filterbench.models.numerics.arrays import Array
from filterbench.models.space import gaspari_cohn

_SITE = 2  # not 0, which is also its index; and near enough to the end for the taper to wrap
_HALFWIDTH = 3.0
_TOLERANCE = 3e-3  # small weights are often cut off
_USES = ("taper", "distances", "observation_positions", "positions")
_TAPERS: dict[str, Callable[[Array], Array]] = {
    "Gaspari-Cohn": lambda r: gaspari_cohn(r, 1.0),
    "Gaussian": lambda r: np.exp(-(r**2)),
    "exponential": lambda r: np.exp(-r),
    "linear": lambda r: (1 - r).clip(0),
    "cosine": lambda r: (1 + np.cos(np.pi * r.clip(max=1))) / 2,
}
_DISTORTED: dict[str, Callable[[Array], Array]] = {
    "the taper is applied twice, or to both factors of a product": np.square,
    "the root of the taper is applied where the taper belongs": np.sqrt,
}


def _distances(site: int) -> Array:
    offsets = np.abs(np.arange(RING) - site)
    return np.minimum(offsets, RING - offsets)


def _wrong(cause: str, evidence: str) -> Wrong:
    return Wrong(cause, evidence, "update", _USES)


@check("kalman-filter", "sample-gain")
def localisation(subject: Subject) -> None:
    """An observation's effect fades by the taper, round the ring, and ends where that does."""
    named = "halfwidth" in subject.values
    require(named or subject.localised, "it is not localised")
    require(subject.kind is not Kind.PARTICLE, "its weights have no gain to compare with")
    subject = subject.with_default(*(set(subject.plain) - set(subject.widening)))
    if named:
        whole = isinstance(subject.values["halfwidth"], int)
        subject = subject.with_values(halfwidth=int(_HALFWIDTH) if whole else _HALFWIDTH)
    for name, value in subject.values.items():  # patches of the grid share one taper
        if "patch" in name or "batch" in name or "block" in name:
            subject = subject.with_values(**{name: 1}) if isinstance(value, int) else subject
    trace = ring_response(subject, [_SITE])
    shares = gain_shares(subject, trace)
    _require_reach(shares, named)
    require(not subject.approximate, "it declares itself approximate, and its reach is right")
    require(trace.forecasts[0].covariance is not None, "it reports no uncertainty")
    require(subject.fixed_inflation == 1, "its inflation cannot be turned off")
    if abs(shares[_SITE] - 1) > _TOLERANCE:
        require(subject.kind is not Kind.STOCHASTIC or abs(shares[_SITE] - 1) > 0.15, _SAMPLED)
        raise _wrong(
            "the taper is not 1 at distance 0",
            f"the observed variable moves by {shares[_SITE]:.4g} times the Kalman gain",
        )
    tapers, unknown = _taper(trace, shares, named)
    for taper in tapers:
        try:
            _require_spread(subject, taper)
            _require_several(subject, taper)
            break
        except Wrong:
            if taper is tapers[-1]:
                raise
    if unknown:
        raise unknown


_SAMPLED = "its gain is itself random, and its reach is right"


def _require_reach(shares: Array, named: bool) -> None:
    sizes = np.abs(shares) / (np.abs(shares).max() or 1.0)
    moved = np.flatnonzero(sizes > 1e-3)
    evidence = f"observing point {_SITE} of {RING} moves the points {_runs(moved)}"
    mirrored = sizes[(2 * _SITE - np.arange(RING)) % RING]
    if not sizes[_SITE] > 0.999 * sizes.max() or not len(moved):
        peak = int(sizes.argmax())
        cause = "the taper is centred on the wrong place"
        if peak == 0:
            cause = "an observation's index is taken for its position"
        elif _distances(_SITE)[peak] > 2:
            cause = "the taper does not fall with distance: it is inverted, misprinted or left out"
        raise _wrong(cause, f"{evidence}, and point {peak} most")
    if np.abs(sizes - mirrored).max() > 0.02:
        if sizes[-1] < 0.5 * mirrored[-1] and abs(sizes[0] - mirrored[0]) < 0.02:
            raise _wrong("distances do not wrap round the ring; use problem.distances", evidence)
        if sizes[0] > 0.999:
            raise _wrong("an observation's index is taken for its position", evidence)
        raise _wrong("the taper is lopsided: a distance keeps its sign, or is off by one", evidence)
    if named and sizes[_distances(_SITE) >= 2 * _HALFWIDTH].max() > 1e-3:
        raise _wrong(
            "the taper is not applied, or does not end at twice the half-width",
            f"at half-width {_HALFWIDTH:g}, {evidence}",
        )


def _runs(points: Array) -> str:
    runs = np.split(points, np.flatnonzero(np.diff(points) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" for run in runs if len(run)) or "none"


def _taper(trace: Trace, shares: Array, named: bool) -> tuple[list[Array], Fragile | None]:
    """What the weights at distances 0, 1, … may be; and a warning, if it is of no known shape."""
    variance, noise = trace.forecasts[0].variances[0, _SITE], trace.probe.sensor(1)[1][0, 0]
    distances = np.arange(RING // 2 + 1)
    on_gain = np.roll(shares, -_SITE)[distances]
    on_noise = on_gain * noise / (variance + noise - on_gain * variance)
    readings = (on_gain, on_noise)

    def nearest(shape: Callable[[Array], Array]) -> tuple[float, float, Array]:
        """The largest miss, the scale and the reading, for the best fit of a shape."""
        fits = []
        for reading in readings:

            def miss(scale: float, reading: Array = reading) -> float:
                return float(np.abs(shape(distances / scale) - reading).max())

            coarse = min(np.geomspace(0.3, 100, 60), key=miss)
            best = minimize_scalar(miss, bounds=(coarse / 1.15, coarse * 1.15))
            fits.append((best.fun, best.x, reading))
        return min(fits, key=lambda fit: fit[0])

    miss, scale, reading = nearest(_TAPERS["Gaspari-Cohn"])
    if miss < _TOLERANCE and (not named or abs(scale / _HALFWIDTH - 1) < 0.01):
        return [reading], None
    right = gaspari_cohn(distances, _HALFWIDTH if named else scale)
    closest = min(readings, key=lambda each: np.abs(each - right).max())
    at = int(np.abs(closest - right).argmax())
    found, wanted = apart(closest[at], right[at])
    evidence = f"at distance {at} the weight is {found}, where Gaspari and Cohn's is {wanted}"
    if miss < _TOLERANCE:
        cause = f"the taper is {scale / _HALFWIDTH:.3g} times too wide: it must end at 2·halfwidth"
        raise _wrong(cause, evidence)
    for cause, distort in _DISTORTED.items():
        if nearest(lambda r: distort(gaspari_cohn(r, 1.0)))[0] < _TOLERANCE / 10:  # noqa: B023
            raise _wrong(cause, evidence)
    boxcar = np.minimum(np.abs(on_gain), np.abs(on_gain - 1)).max() < _TOLERANCE
    if not named:
        others = [nearest(shape) for shape in _TAPERS.values()]
        if boxcar or min(fit[0] for fit in others) < _TOLERANCE:
            return [on_gain if boxcar else min(others, key=lambda fit: fit[0])[2]], None
    if boxcar:
        raise _wrong("the taper only selects observations; it must weight them too", evidence)
    reach = np.flatnonzero(np.abs(closest) > 1e-9).max()
    if np.abs(closest - right)[: reach + 1].max() < _TOLERANCE:
        raise _wrong(f"the taper is cut off after distance {reach}, before it has faded", evidence)
    misprinted = miss < 0.1 and reach < distances[-1]
    if named or misprinted or np.diff(closest).max() > _TOLERANCE or closest.min() < -_TOLERANCE:
        raise _wrong("the taper's formula is wrong; use problem.taper", evidence)
    return [on_noise, on_gain], Fragile(
        "the taper has no known shape, so its values are unchecked", evidence
    )


def _require_spread(subject: Subject, taper: Array) -> None:
    """The anomalies must be localised as the mean is."""
    trace = ring_response(subject, [_SITE])
    prior, after = trace.forecasts[0].covariance, trace.analyses[0].variances[0]
    assert prior is not None
    variances, cross = prior[0].diagonal(), prior[0, _SITE]
    weights, noise = taper[_distances(_SITE)], trace.probe.sensor(1)[1][0, 0]
    observed = variances[_SITE]
    kept = after / variances
    if np.abs(kept[weights < 1e-9] - 1).max(initial=0) > 0.01:
        raise _wrong(
            "the anomalies are not localised as the mean is: distant members move",
            f"beyond its reach a variance falls to {kept[weights < 1e-9].min():.3g} of itself",
        )
    if subject.kind is Kind.STOCHASTIC:
        return
    total = observed + noise
    gain, local = weights * cross / total, weights * cross / (weights * observed + noise)

    def after_gain(gains: Array, perturbed: float = 0.0) -> Array:
        return variances - 2 * gains * cross + gains**2 * (observed + perturbed)

    forms = [variances - local * cross, after_gain(gain / (1 + np.sqrt(noise / total)))]
    forms += [after_gain(gain, noise), variances - gain * cross, variances - gain**2 * total]
    if subject.half_gain:
        forms = [after_gain(gain / 2), after_gain(local / 2)]
    nearest = min(forms, key=lambda form: np.abs(after / form - 1).max())
    if np.abs(after / nearest - 1).max() > 0.01:
        at = int(np.abs(after / nearest - 1).argmax())
        found, wanted = apart(after[at], nearest[at])
        raise _wrong(
            "the mean and the anomalies get different tapers",
            f"at distance {_distances(_SITE)[at]} the variance is {found}, not {wanted}",
        )


def _require_several(subject: Subject, taper: Array) -> None:
    """Observations near each other and far apart, and not in the order of their places."""
    sites = [_SITE + 2, _SITE + RING // 2, _SITE]
    # A serial filter's later gains depend on its perturbations, or on how it shrinks anomalies.
    random = subject.kind is Kind.STOCHASTIC
    tolerance = 0.06 if random or subject.half_gain else 0.01
    trace = ring_response(subject, sites, replicates=16 if random else 1)
    weights = np.array([taper[_distances(site)] for site in sites])
    covariances = np.asarray(trace.forecasts[0].covariance)
    forms = np.mean([list(_local_shifts(trace, each, weights, sites)) for each in covariances], 0)
    found = trace.shift.mean(axis=0)
    nearest = min(forms, key=lambda form: np.abs(found - form).max())
    if np.abs(found - nearest).max() > tolerance * np.abs(nearest).max():
        at = int(np.abs(found - nearest).argmax())
        share = found[at] / nearest[at] if nearest[at] else np.inf
        raise _wrong(
            "one observation is localised rightly, but several are not: HPHᵀ needs the taper as "
            "PHᵀ does, and each observation its own weight and error",
            f"observing points {sites} moves point {at} by {share:.3g} times what it should",
        )


def _local_shifts(
    trace: Trace, covariance: Array, weights: Array, sites: list[int]
) -> Iterator[Array]:
    """The mean's move under each accepted way to localise. `weights` is (p, n)."""
    noise, innovation = trace.probe.sensor(1)[1].diagonal(), trace.probe.innovation(1)
    cross, among = covariance[sites], covariance[np.ix_(sites, sites)]
    yield np.linalg.solve(weights[:, sites] * among + np.diag(noise), innovation) @ (
        weights * cross
    )
    precisions = (weights / noise[:, None]).T
    local = np.linalg.solve(
        np.eye(len(sites)) + precisions[..., None] * among, (precisions * innovation)[..., None]
    )
    yield np.vecdot(local[..., 0], cross.T)
    for order in (range(len(sites)), np.argsort(sites)):
        for form in ("root", "perturbed", "half"):
            moments, shift = covariance, np.zeros(RING)
            for k in order:
                site, total = sites[k], moments[sites[k], sites[k]] + noise[k]
                gain = weights[k] * moments[site] / total
                shift = shift + gain * (innovation[k] - shift[site])
                gain /= {"root": 1 + np.sqrt(noise[k] / total), "perturbed": 1, "half": 2}[form]
                left = np.eye(RING) - np.outer(gain, np.arange(RING) == site)
                moments = left @ moments @ left.T
                moments = moments + (form == "perturbed") * noise[k] * np.outer(gain, gain)
            yield shift
