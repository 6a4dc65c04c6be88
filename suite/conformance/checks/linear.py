"""Linear-Gaussian problems, each of which adds one thing to the basic one."""

import numpy as np

from filterbench.conformance.agreement import agrees, require_agreement, require_each, run_finite
from filterbench.conformance.checks.record import check
from filterbench.conformance.measures import FAR, FIRST_ALONE, has_gain, is_smooth
from filterbench.conformance.probes import (
    BASIC,
    EYE,
    STILL,
    H,
    Probe,
    R,
    correlated,
    one_observation,
    without_noise,
)
from filterbench.conformance.probes import one_variable as reduced_to_one
from filterbench.conformance.reference import stages
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Trace
from filterbench.conformance.verdicts import Fragile, NotApplicable, Wrong, crash, require
from filterbench.models.numerics.arrays import Array
from filterbench.twin.blocks import FilterFailure

_LONG = 300


@check("drift", "zero-innovation", "resampling")
def kalman_filter(subject: Subject) -> None:
    """Means and covariances equal the Kalman filter's, to rounding or to Monte Carlo error."""
    require_agreement(subject, BASIC.but(cycles=4))
    require_agreement(subject, BASIC.but("three model steps in a cycle", steps=3, drift=1.5))
    require(not subject.approximate, "it declares itself approximate, and makes no known mistake")


@check("kalman-filter")
def correlated_noise(subject: Subject) -> None:
    """Correlations in P₀, Q and R, and fewer or more observations than variables."""
    lost = "the correlations in {0} are mishandled: its root is transposed or its diagonal is used"
    shape = "an observation's index or count is taken for a variable's"
    tall = np.vstack([H, [[0.5, -0.4, 0.3]]]), np.diag([12.0, 9.0, 8.0, 5.0])
    start = BASIC.but("a correlated P₀", P0=correlated(BASIC.P0), F=EYE, Q=0.1 * EYE)
    cases = [
        (start, lost.format("the initial covariance")),
        (BASIC.but("a correlated Q", Q=correlated(BASIC.Q), F=BASIC.F / 2), lost.format("Q")),
        (BASIC.but("a correlated R", sensors=((H, correlated(2 * R)),)), lost.format("R")),
        (BASIC.but("2 observations of 3 variables", sensors=((H[:2], R[:2, :2]),)), shape),
        (BASIC.but("4 observations of 3 variables", sensors=(tall,)), shape),
    ]
    require_each(subject, cases)


@check("correlated-noise")
def changing_sensors(subject: Subject) -> None:
    """Each cycle uses its own H and R."""
    stale = "something that depends on {0} is kept from an earlier cycle; read it in every update"
    moving = BASIC.but("a moving observation", sensors=((EYE[:1], R[:1, :1]),), shift=1)
    cases = [
        (
            BASIC.but("an R that changes", sensors=((H, R), (H, 5 * R[::-1, ::-1]))),
            stale.format("R"),
        ),
        (BASIC.but("an H that changes", sensors=((H, R), (H[[1, 2, 0]], R))), stale.format("H")),
        (moving, stale.format("H")),
    ]
    require_each(subject, cases[: 3 - (subject.adapted(BASIC).size == 1)])


@check("correlated-noise")
def missing_values(subject: Subject) -> None:
    """Some observations are missing, and then all."""
    some = BASIC.but("some observations missing", missing={2: [1], 3: [0, 1]}, cycles=3)
    none = BASIC.but("a cycle without observations", missing={2: [0, 1, 2]}, cycles=3)
    resized = "a size, H or R is kept from an earlier cycle, or taken by the observation's index"
    skipped = "update does work that predict must do, since a cycle may have no update"
    cases = [(some, resized), (some.but(sensors=((H, correlated(2 * R)),)), resized)]
    require_each(subject, [*cases, (none, skipped)])


@check("kalman-filter")
def origin(subject: Subject) -> None:
    """Moving the origin moves the estimates, and changes nothing else."""
    offset = np.array([300.0, -200.0, 100.0])
    cause = "a deviation is taken from zero, not from the mean"
    probe = BASIC.moved_by(offset).but("a distant origin")
    require_agreement(subject, probe, cause)
    if subject.approximate and subject.generator != "unseeded":
        near, far = (run_finite(subject, each) for each in (BASIC, probe))
        gap = np.abs((far.shift - near.shift).mean(axis=0)).max()
        if gap > 0.5:
            raise Wrong(
                cause, f"with a distant origin the increment changes by {gap:.3g}", "update"
            )


@check("kalman-filter")
def units(subject: Subject) -> None:
    """A change of units changes nothing else."""
    probe = BASIC.in_units(np.array([30.0, 4.0, 10.0]), np.array([5.0, 40.0, 12.0]))
    cause = "a constant has units: a threshold, a bound, or a variance that is taken to be 1"
    require_agreement(subject, probe.but("other units"), cause)


@check("correlated-noise")
def observation_order(subject: Subject) -> None:
    """Variables are observed directly, in any order."""
    cause = "an observation's index is taken for that of the variable that it observes"
    probe = BASIC.but("observations out of order", sensors=((EYE[[2, 0]], R[:2, :2]),))
    require(subject.adapted(probe).size > 1, "it can only be checked on one variable")
    require_agreement(subject, probe, cause)


@check("kalman-filter")
def one_variable(subject: Subject) -> None:
    """A state of one variable, with one observation."""
    probe = one_observation(reduced_to_one(BASIC)).but("one variable")
    require_agreement(subject, probe, "an axis of length 1 is lost or broadcast")


def _run_small(subject: Subject, probe: Probe, replicates: int) -> Trace:
    """Few members give singular matrices, which a right filter may refuse or trip on."""
    try:
        return subject.run(probe, replicates)
    except FilterFailure as failure:
        if failure.on_purpose:
            raise NotApplicable(f"it refuses {subject.working_size} members") from None
        if isinstance(failure.__cause__, np.linalg.LinAlgError):
            raise Fragile(failure.cause, f"It would be tripped by {probe.feature}") from None
        raise crash(failure, probe.feature) from None


@check("kalman-filter")
def square_ensemble(subject: Subject) -> None:
    """With as many members, and replicates, as variables, no axis is confused."""
    probe = one_observation(STILL).but("as many members as variables", P0=1e-6 * EYE)
    trace = _run_small(subject.sized(3), probe, 3)
    if not trace.is_finite:
        raise Fragile(f"{probe.feature} would make it NaN: their covariance is singular")
    if not np.allclose(mean := trace.analyses[0].mean, trace.probe.start, atol=0.05):
        evidence = f"with {probe.feature} the mean is {mean[0]}, not {trace.probe.start}"
        raise Wrong("members and variables are confused; members are rows", evidence, "update")


@check("correlated-noise")
def sample_gain(subject: Subject) -> None:
    """A few members move by the Kalman gain of their own covariance."""
    require(subject.kind in (Kind.SQUARE_ROOT, Kind.STOCHASTIC), "it is no ensemble Kalman filter")
    require(not subject.approximate, "it declares itself approximate")
    few = subject.sized(8) if subject.size_parameter else subject
    if subject.kind is Kind.STOCHASTIC:
        require(has_gain(few, STILL), "its analysis is not linear in the observations")
        require(not _has_sampled_gain(few), "its gain is itself random, as with a sampled R")
    rng = np.random.default_rng(0)
    wide = Probe(
        F=np.eye(12),
        Q=np.zeros((12, 12)),
        P0=4 * np.eye(12),
        start=rng.normal(0, 3, 12),
        sensors=((np.eye(12)[:10] + rng.normal(0, 0.2, (10, 12)), np.diag(rng.uniform(2, 9, 10))),),
        cycles=1,
    )
    surprise = FAR if subject.kind is Kind.STOCHASTIC else 1.0
    probes = [STILL.but("few members"), wide.but("fewer members than observations")]
    if subject.kind is Kind.STOCHASTIC and not agrees(few, STILL.but(surprise=FAR), only="update"):
        probes = [
            one_observation(probes[0])
        ]  # in a serial filter only the first gain is not random
    for probe in probes:
        if not _run_small(few, probe, 2).is_finite:
            raise Fragile(f"{probe.feature} would make it NaN: their covariance is singular")
        require_agreement(few, probe.but(surprise=surprise), floor=0.01, only="update")


def _has_sampled_gain(subject: Subject) -> bool:
    trace = _run_small(subject, FIRST_ALONE.but(surprise=FAR * FIRST_ALONE.surprise), 24)
    gains = trace.shift[:, 0] / trace.probe.innovation(1)[0]
    return not is_smooth(trace.forecasts[0].variances[:, 0], gains, 2e-3)


def _long_twin(subject: Subject) -> tuple[Trace, Array]:
    """A long, well-conditioned run with real observations, and its truths."""
    turn = np.linalg.qr(BASIC.F)[0]
    perfect = without_noise in subject.restrictions
    probe = subject.adapted(BASIC.but(F=(1.02 if perfect else 0.9) * turn, cycles=_LONG))
    rng, (operator, noise) = np.random.default_rng(1), probe.sensor(1)
    truths = [rng.multivariate_normal(probe.start, probe.P0)]
    for push in rng.multivariate_normal(0 * probe.start, probe.Q, _LONG):
        truths.append(probe.step(truths[-1]) + push)
    errors = rng.multivariate_normal(np.zeros(len(noise)), noise, _LONG)
    observed = np.array(truths[1:]) @ operator.T + errors
    return run_finite(subject, probe.but("a long run", observations=observed), 1), np.array(
        truths[1:]
    )


@check("kalman-filter", "jitter")
def calibration(subject: Subject) -> None:
    """Over 300 cycles the error is the Kalman filter's, and the spread matches it."""
    trace, truths = _long_twin(subject)
    exact = [s for s in stages(subject, trace, anchored=False) if s.method == "update"]
    best = np.sqrt(np.mean((np.array([stage.mean[0] for stage in exact]) - truths) ** 2))
    error = np.sqrt(np.mean((np.array([shown.mean[0] for shown in trace.analyses]) - truths) ** 2))
    evidence = (
        f"over {_LONG} cycles its RMS error is {error:.3g}, and the Kalman filter's {best:.3g}"
    )
    cause = "errors build up over many cycles, although each of the first few is right"
    if subject.kind is Kind.PARTICLE:
        cause = "the weights degenerate: it never resamples, or its test for when to is wrong"
    if subject.approximate:
        if error > 5 * best and without_noise not in subject.restrictions:
            raise Wrong("the filter is unstable, or does not follow the data", evidence, "update")
        raise NotApplicable("it declares itself approximate, and does follow the data")
    widened = subject.half_gain or subject.fixed_inflation != 1 or subject.fixed_jitter
    if error > (1.5 if widened else 1.1 + 5 / (trace.members or 100)) * best:
        raise Wrong(cause, evidence, "update")
    if trace.analyses[0].covariance is not None and not widened:
        own = np.mean([shown.variances for shown in trace.analyses])
        ratio = np.sqrt(own / np.mean([np.trace(s.covariance) / trace.probe.size for s in exact]))
        if not 0.85 < ratio < 1.15:
            raise Wrong(cause, f"its spread is {ratio:.3g} times the Kalman filter's", "update")
