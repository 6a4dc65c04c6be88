"""Hard inputs. Most of these checks only warn: a right filter need not be ready for everything."""

from collections.abc import Iterable

import numpy as np

from filterbench.conformance.agreement import departures, require_agreement
from filterbench.conformance.checks.record import check
from filterbench.conformance.gaps import ROUNDING, gaps
from filterbench.conformance.probes import BASIC, EYE, STILL, Probe
from filterbench.conformance.reference import recipes_of
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.verdicts import Fragile, NotApplicable, Wrong, apart, require
from filterbench.models.unsuitable import Unsuitable
from filterbench.twin.blocks import FilterFailure

_SLACK, _FLOOR = 0.02, 0.1  # jitter and lost digits are no wrong answer
_GENERATORS = {
    "global": "it draws from a global generator, which a run seeds for it, but only once for a "
    "block of replicates",
    "unseeded": "it draws from a generator of its own, so no run can be repeated or paired",
    "fixed": "it seeds a generator of its own, so all replicates share their noise and the error "
    "bars come out too narrow",
}


@check("protocol", any_model=True)
def reproducibility(subject: Subject) -> None:
    """The same `rng` gives the same result, and another gives another."""
    if subject.generator != "ours":
        raise Fragile(_GENERATORS[subject.generator], "Draw only from the `rng` that is passed in")


@check("kalman-filter")
def outlier(subject: Subject) -> None:
    """An observation 50 standard deviations away does no harm, on either side."""
    probe = BASIC.but("an outlier", surprise=50.0)
    weighted = subject.kind is Kind.PARTICLE
    cause = "every weight underflows to zero; subtract the largest log weight before exp"
    try:
        trace = subject.run(probe, 2)
    except FilterFailure as failure:
        if isinstance(failure.__cause__, np.linalg.LinAlgError):  # one particle is left
            raise Fragile(failure.cause, "An outlier of 50 standard deviations trips it") from None
        raise Wrong(
            cause if weighted else failure.cause, f"with an outlier, {failure.cause}", "update"
        ) from None
    if not trace.is_finite:
        evidence = "an observation 50 standard deviations away makes the mean NaN"
        raise Wrong(cause if weighted else "something overflows", evidence, "update")
    if subject.kind in (Kind.DETERMINISTIC, Kind.SQUARE_ROOT) and subject.generator != "unseeded":
        up, down = (subject.run(probe.but(surprise=s, cycles=1), 1).shift for s in (50.0, -50.0))
        if np.abs(up + down).max() > 0.01 * np.abs(up - down).max():
            cause = "outliers above and below the forecast are treated differently; take |d|"
            raise Wrong(cause, f"they move the mean by {up[0]} and by {down[0]}", "update")


def _is_made_by_rounding(subject: Subject, probe: Probe) -> bool:
    """Whether a change in the problem's seventh digit reaches the result's fourth."""
    try:
        first, second = (
            subject.run(each, 1).analyses[-1].mean
            for each in (probe, probe.in_units(1 + 1e-7, 1 - 1e-7))
        )
    except FilterFailure as failure:
        return isinstance(failure.__cause__, np.linalg.LinAlgError)
    return not np.allclose(first, second, rtol=0, atol=1e-4)


def _require_survival(subject: Subject, probes: Iterable[Probe], judge: bool = True) -> None:
    """An exception, a NaN or a result made by rounding only warns; a steady wrong answer fails."""
    subject, tripped, declined = subject.but(least_noise=0.0), {}, []
    for probe in (listed := list(probes)):
        try:
            trace = subject.run(probe)
            if not trace.is_finite:
                tripped[probe.feature] = "the mean turns NaN"
            elif judge and (faults := departures(subject, trace, _SLACK, _FLOOR)[1]):
                if not _is_made_by_rounding(subject, probe):
                    require_agreement(subject, probe, slack=_SLACK, floor=_FLOOR)
                tripped[probe.feature] = f"rounding takes over: {faults[0].describe()}"
        except Unsuitable as reason:
            declined.append(reason)
        except FilterFailure as failure:
            tripped[probe.feature] = failure.cause
    if tripped:
        feature, cause = next(iter(tripped.items()))
        raise Fragile(f"it would be tripped by {' or '.join(tripped)}", f"With {feature}, {cause}")
    if len(declined) == len(listed):
        raise declined[0]


@check("correlated-noise")
def singular_noise(subject: Subject) -> None:
    """Q = 0, a singular Q, and P₀ = 0."""
    direction, short = np.array([2.0, 1.0, -2.0]), BASIC
    probes = [
        short.but("Q = 0", Q=0 * EYE),
        short.but("a zero variance in Q", Q=np.diag([0.0, 3.0, 0.0])),
        short.but("a Q of rank one", Q=np.outer(direction, direction)),
        short.but("P₀ = 0", P0=0 * EYE),
    ]
    _require_survival(subject, probes, judge=not subject.approximate)


@check("correlated-noise")
def exact_observations(subject: Subject) -> None:
    """R = 10⁻¹² and R = 0."""
    probes = [
        BASIC.but(f"R = {variance:g}", sensors=((EYE[:1], np.array([[variance]])),), cycles=1)
        for variance in (1e-12, 0.0)[
            subject.approximate :
        ]  # an approximation may need a sizeable R
    ]
    # Particles can only be as near as the nearest.
    weighted = subject.kind in (Kind.PARTICLE, Kind.HIDDEN)
    _require_survival(subject, probes, judge=not (weighted or subject.approximate))


@check("units", "origin")
def precision(subject: Subject) -> None:
    """It works in double precision, and adds no jitter of a fixed size."""
    require(subject.kind in (Kind.DETERMINISTIC, Kind.SQUARE_ROOT, Kind.STOCHASTIC), _NOISY)
    require(not subject.approximate, "it declares itself approximate")
    trace = subject.run(STILL.but(F=BASIC.F, cycles=2), 2)
    error = ROUNDING * min(
        max((gap.excess for gap in gaps(subject, trace, recipe) if gap.exact), default=0)
        for recipe in recipes_of(subject)
    )
    single = all(np.array_equal(s.mean, s.mean.astype(np.float32)) for s in trace.analyses)
    if single or error > 2e-8 + 100 * subject.least_noise + 1e-4 * (subject.fixed_inflation != 1):
        guess = "single precision, finite differences, or jitter"
        raise Fragile(
            "it works in single precision" if single else f"it loses digits, to {guess}",
            f"It is right to {error:.1g} of a standard deviation. Variances that are small beside "
            "the mean, or beside each other, would trip it",
        )
    tiny = BASIC.in_units(1e-7, 1e-7)
    try:
        faults = [gap.describe() for gap in departures(subject, subject.run(tiny), slack=0.02)[1]]
    except FilterFailure as failure:
        faults = [failure.cause]
    if faults:
        raise Fragile(
            "it would be tripped by small units: a jitter or a threshold has a fixed size",
            f"With variances near 10⁻¹³, {faults[0]}",
        )


_NOISY = "its Monte Carlo error hides rounding"


@check("calibration")
def long_run(subject: Subject) -> None:
    """It stays the Kalman filter for 300 cycles, and survives a vague prior."""
    require(subject.kind in (Kind.DETERMINISTIC, Kind.SQUARE_ROOT), _NOISY)
    require(not subject.approximate, "it declares itself approximate")
    probe = BASIC.but("a long run", F=0.95 * np.linalg.qr(BASIC.F)[0], cycles=300)
    if not subject.adapted(probe).Q.any():
        probe = probe.but(F=1.02 * np.linalg.qr(BASIC.F)[0], surprise=0.1)
    small = subject.sized(12) if subject.size_parameter else subject
    only = "" if subject.kind is Kind.DETERMINISTIC else "update"
    cause = "it starts right and drifts off: something builds up, or is frozen after some cycles"
    try:
        require_agreement(small, probe, cause, only=only, replicates=1)
    except Wrong as wrong:
        if subject.generator != "unseeded" and _is_made_by_rounding(small, probe):
            cause = "it would be tripped by a long run, as its rounding errors grow; symmetrise P"
            raise Fragile(cause, wrong.evidence, "update") from None
        raise
    if subject.kind is Kind.DETERMINISTIC and subject.fixed_inflation == 1:
        _require_vague_prior(subject)


def _require_vague_prior(subject: Subject) -> None:
    """P₀/R = 10¹⁷, where P − KHP is all rounding. The variance must then be R/k."""
    noise, cycles = 1e-8, 20
    probe = STILL.but(P0=1e9 * EYE, sensors=((EYE, noise * EYE),), cycles=cycles, surprise=0.0)
    advice = "use Joseph's form or a square root, and keep P symmetric"
    try:
        last = subject.but(least_noise=0.0).run(probe, 1).analyses[-1]
    except FilterFailure as failure:
        if subject.least_noise:
            return
        evidence = failure.cause
    except Unsuitable:
        return
    else:
        if last.covariance is None:
            raise NotApplicable("it reports no uncertainty")
        if abs(last.variances[0, 0] * cycles / noise - 1) < 0.1:
            return
        found, wanted = apart(last.variances[0, 0], noise / cycles)
        evidence = f"the variance is {found} after {cycles} cycles, not {wanted}"
    raise Fragile(
        f"it would be tripped by a vague prior with precise observations; {advice}",
        f"With P₀/R = 10¹⁷, {evidence}",
        "update",
    )
