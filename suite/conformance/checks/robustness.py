"""Hard inputs. Most of these checks only warn: a right filter need not be ready for everything."""

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.linear import long_problem
from filterbench.conformance.kalman.agreement import require_agreement
from filterbench.conformance.kalman.comparison import Comparison
from filterbench.conformance.probing.probe import Need, Probe
from filterbench.conformance.probing.problems import ANALYSIS_ONLY, BASIC, EYE, ONE
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.tolerances import COARSE, DISCRETISATION, DOUBLE_ROUNDING, ROUNDING
from filterbench.conformance.verdicts import (
    Caution,
    Declined,
    UsualLimit,
    Wrong,
    format_pair,
    on_each,
    require,
)
from filterbench.twin.blocks import FilterFailure

_FLOOR = 0.1  # under the probes' variances, so that a small jitter is no wrong answer
_NOISY = "its Monte Carlo error hides rounding"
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
        raise Caution(_GENERATORS[subject.generator], "draw only from the `rng` that is passed in")


@check("kalman-filter")
def outlier(subject: Subject) -> None:
    """An observation 50 standard deviations away does no harm, on either side."""
    probe = BASIC.replace("an outlier", innovation_size=50.0)
    if failure := _failure_on(subject, probe, 2):
        evidence = f"with an observation 50 standard deviations away, {failure.cause}"
        if isinstance(failure.__cause__, np.linalg.LinAlgError):  # one particle is left
            raise Caution("it would be tripped by an outlier", evidence)
        # exp(−d²/2) underflows from about 39 standard deviations on.
        if subject.kind is Kind.PARTICLE and not _failure_on(
            subject, probe.replace(innovation_size=10.0), 2
        ):
            headline = "every weight underflows; subtract the largest log weight before exp"
            raise Wrong(headline, f"{evidence}. At 10 it does not")
        raise Wrong("an outlier breaks it", evidence)
    if subject.kind in (Kind.DETERMINISTIC, Kind.SQUARE_ROOT) and subject.generator != "unseeded":
        up, down = (
            subject.run(probe.replace(innovation_size=s, cycles=1), 1).shift for s in (50.0, -50.0)
        )
        if np.abs(up + down).max() > COARSE * np.abs(up - down).max() + ROUNDING:
            evidence = f"they move the mean by {up[0]} and by {down[0]}"
            raise Wrong("outliers above and below the forecast are treated differently", evidence)


def _failure_on(
    subject: Subject, probe: Probe, replicates: int | None = None
) -> FilterFailure | None:
    """The failure, if the filter raises or turns NaN on the probe."""
    try:
        is_finite = subject.run(probe, replicates).is_finite
    except FilterFailure as failure:
        return failure
    return None if is_finite else FilterFailure(probe.cycles, "update", "the estimate turns NaN")


def _depends_on_rounding(subject: Subject, probe: Probe) -> bool:
    """Whether a change in the problem's seventh digit reaches the result's fourth."""
    try:
        first, second = (
            subject.run(each, 1).analyses[-1].mean
            for each in (probe, probe.in_units(1 + 1e-7, 1 - 1e-7))
        )
    except FilterFailure as failure:
        return isinstance(failure.__cause__, np.linalg.LinAlgError)
    return not np.allclose(first, second, rtol=0, atol=ROUNDING / 10)


def _require_survival(subject: Subject, probe: Probe, is_judged: bool) -> None:
    """Warn of an exception, a NaN or a result that rounding decides. Fail a stable wrong one."""
    subject = subject.replace(noise_floor=0.0)
    if failure := _failure_on(subject, probe):
        raise UsualLimit(probe.feature, f"with {probe.feature}, {failure.cause}")
    if not is_judged:
        return
    trace = subject.run(probe)
    if not (faults := Comparison(subject, trace, 2 * COARSE, _FLOOR).faults()):
        return
    if _depends_on_rounding(subject, probe):
        raise UsualLimit(probe.feature, f"with {probe.feature}, {faults[0].describe()}")
    if not probe.sensor(1)[1].any():
        is_ignored = np.abs(trace.shift).max() < ROUNDING
        what = (
            "ignores the observation, as a pseudo-inverse of R does" if is_ignored else "is wrong"
        )
        raise Caution(f"with R = 0 it {what}", faults[0].describe())
    require_agreement(subject, probe, 2 * COARSE, _FLOOR)


@check("correlated-noise")
def singular_noise(subject: Subject) -> None:
    """Q = 0, a singular Q, and P₀ = 0."""
    direction, needs = np.array([2.0, 1.0, -2.0]), (Need.NOISE,)
    probes = [
        BASIC.replace("Q = 0", Q=0 * EYE),
        BASIC.replace("a singular Q", Q=np.diag([0.0, 3.0, 0.0]), needs=needs),
        BASIC.replace("a singular Q", Q=np.outer(direction, direction), needs=needs),
        BASIC.replace("P₀ = 0", P0=0 * EYE),
    ]
    on_each(probes, lambda probe: _require_survival(subject, probe, not subject.approximate))


@check("correlated-noise")
def exact_observations(subject: Subject) -> None:
    """R = 10⁻¹² and R = 0."""
    exact = BASIC.replace("R = 0", sensors=((EYE[:1], 0 * ONE),), cycles=1)
    nearly = exact.replace("R = 10⁻¹²", sensors=((EYE[:1], 1e-12 * ONE),))
    # An approximation may need a sizeable R, and particles can only be as near as the nearest.
    probes = [exact] if subject.approximate else [nearly, exact]
    is_judged = subject.has_gain and not subject.approximate
    on_each(probes, lambda probe: _require_survival(subject, probe, is_judged))


@check("units", "origin", approximate=False)
def precision(subject: Subject) -> None:
    """It works in double precision, and adds no jitter of a fixed size."""
    require(subject.has_gain, _NOISY)
    trace = subject.run(ANALYSIS_ONLY.replace(F=BASIC.F, cycles=2), 2)
    comparison = Comparison(subject, trace)
    gaps = comparison.gaps(comparison.nearest()[0])
    error = ROUNDING * max((gap.excess for gap in gaps if gap.exact), default=0)
    is_single = all(np.array_equal(s.mean, s.mean.astype(np.float32)) for s in trace.analyses)
    allowed = DOUBLE_ROUNDING + 100 * subject.noise_floor
    if is_single or (error > allowed and subject.fixed_inflation == 1):
        raise Caution(
            "it works in single precision" if is_single else "it loses digits",
            f"it is right to {error:.1g} of a standard deviation. Variances that are small beside "
            "the mean, or beside each other, would trip it",
        )
    try:
        require_agreement(
            subject, BASIC.in_units(1e-7, 1e-7).replace("variances near 10⁻¹³"), COARSE
        )
    except Wrong as wrong:
        headline = "it would be tripped by small units, as by a jitter or threshold of a fixed size"
        raise Caution(headline, wrong.evidence) from None


@check("calibration", approximate=False)
def long_run(subject: Subject) -> None:
    """It stays the Kalman filter for 300 cycles, and survives a vague prior."""
    require(subject.kind in (Kind.DETERMINISTIC, Kind.SQUARE_ROOT), _NOISY)
    require(subject.shows_forecast or subject.kind is Kind.DETERMINISTIC, _NOISY)
    probe, _ = long_problem(subject)
    small = subject.with_size(12) if subject.size_parameter else subject
    only = "" if subject.kind is Kind.DETERMINISTIC else "update"
    try:
        require_agreement(small, probe, only=only, replicates=1)
    except Wrong as wrong:
        if subject.generator != "unseeded" and _depends_on_rounding(small, probe):
            headline = "it would be tripped by a long run, as its rounding errors grow"
            raise Caution(headline, wrong.evidence) from None
        raise
    if subject.kind is Kind.DETERMINISTIC and subject.fixed_inflation == 1:
        _require_vague_prior(subject)


def _require_vague_prior(subject: Subject) -> None:
    """P₀/R = 10¹⁷, where P − KHP is all rounding. The variance must then be R/k."""
    noise, cycles = 1e-8, 20
    probe = ANALYSIS_ONLY.replace(
        P0=1e9 * EYE, sensors=((EYE, noise * EYE),), cycles=cycles, innovation_size=0.0
    )
    try:
        trace = subject.replace(noise_floor=0.0).run(probe, 1)
    except FilterFailure as failure:
        if subject.noise_floor:
            return
        evidence = failure.cause
    except Declined:
        return
    else:
        variance = trace.analyses[-1].variances[0, 0]
        wanted = noise / cycles / trace.probe.sensor(1)[0][:, 0].sum()
        if trace.analyses[-1].covariance is None or abs(variance / wanted - 1) < DISCRETISATION:
            return
        evidence = "the variance is {} after 20 cycles, not {}".format(
            *format_pair(variance, wanted)
        )
    raise Caution(
        "it would be tripped by a vague prior with precise observations",
        f"with P₀/R = 10¹⁷, {evidence}. Joseph's form or a square root avoids that",
    )
