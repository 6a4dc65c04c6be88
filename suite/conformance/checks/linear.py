"""Linear-Gaussian problems, each of which adds one thing to the basic one."""

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.requirements import require_mean_unmoved
from filterbench.conformance.kalman.agreement import require_agreement, run_finite
from filterbench.conformance.kalman.reference import stages
from filterbench.conformance.probing.probe import ALL_QUANTITIES, Need, Probe
from filterbench.conformance.probing.problems import BASIC, EYE, H, R, add_correlations
from filterbench.conformance.probing.restrictions import NO_NOISE, resize
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.tolerances import DISCRETISATION
from filterbench.conformance.verdicts import Caution, Crash, NotApplicable, Wrong, on_each, require
from filterbench.models.numerics.arrays import Array

LONG = 300
_TALL = np.vstack([H, [[0.5, -0.4, 0.3]]]), np.diag([12.0, 9.0, 8.0, 5.0])
_FULL_R = ((H, add_correlations(2 * R)),)
_VARIABLES, _SIZES = (Need.VARIABLES,), (Need.OWN_SIZES,)
_FEWER = (Need.OWN_SIZES, Need.OBSERVATIONS)

PLAIN = [BASIC.replace(cycles=4), BASIC.replace("three model steps in a cycle", steps=3, drift=1.5)]
CORRELATED = [
    BASIC.replace(
        "a correlated P₀", P0=add_correlations(BASIC.P0), F=EYE, Q=0.1 * EYE, needs=_VARIABLES
    ),
    BASIC.replace(
        "a correlated Q",
        Q=add_correlations(BASIC.Q),
        F=BASIC.F / 2,
        needs=(Need.NOISE, *_VARIABLES),
    ),
    BASIC.replace("a correlated R", sensors=_FULL_R, needs=(Need.OBSERVATIONS,)),
]
SHAPES = [
    BASIC.replace("2 observations of 3 variables", sensors=((H[:2], R[:2, :2]),), needs=_FEWER),
    BASIC.replace("4 observations of 3 variables", sensors=(_TALL,), needs=_FEWER),
]
CHANGING_SENSORS = [
    BASIC.replace("an R that changes", sensors=((H, R), (H, 5 * R[::-1, ::-1])), cycles=3),
    BASIC.replace("an H that changes", sensors=((H, R), (H[[1, 2, 0]], R)), cycles=3),
    BASIC.replace(
        "a moving observation",
        sensors=tuple((EYE[[i]], R[:1, :1]) for i in range(3)),
        needs=_VARIABLES,
    ),
]
_SOME = BASIC.replace(
    "some observations missing", missing={2: [1], 3: [0, 1]}, cycles=3, needs=_FEWER
)
MISSING = [
    _SOME,
    BASIC.replace("a cycle without observations", missing={2: ALL_QUANTITIES}, cycles=3),
]
DISTANT = BASIC.shift_origin(300.0).replace("a distant origin")
OTHER_UNITS = BASIC.in_units(np.array([30.0, 4.0, 10.0]), np.array([5.0, 40.0, 12.0])).replace(
    "other units"
)
CHANGING_MODEL = BASIC.replace("an F and a Q that change", alternation=(-0.7, 4.0), cycles=3)


def require_each(subject: Subject, probes: list[Probe], may_simplify: bool = False) -> None:
    """`may_simplify` is for features that an approximate method may neglect by design."""

    def test(probe: Probe) -> None:
        try:
            require_agreement(subject, probe)
        except Wrong as wrong:
            if may_simplify and subject.approximate and not isinstance(wrong, Crash):
                raise Caution(wrong.headline, wrong.evidence, wrong.method, wrong.uses) from None
            raise
        if subject.approximate and subject.has_gain and not subject.shrinks_to_zero:
            require_mean_unmoved(subject, probe)

    on_each(probes, test)


@check("drift", "zero-innovation", "resampling", "look-ahead", "traits")
def kalman_filter(subject: Subject) -> None:
    """Means and covariances equal the Kalman filter's, to rounding or to Monte Carlo error."""
    on_each(PLAIN, lambda probe: require_agreement(subject, probe))
    require(not subject.approximate, "it declares itself approximate")


@check("kalman-filter")
def correlated_noise(subject: Subject) -> None:
    """Correlations in P₀, Q and R, and fewer or more observations than variables."""
    require_each(subject, CORRELATED if subject.sizes else CORRELATED + SHAPES, may_simplify=True)


@check("correlated-noise")
def changing_sensors(subject: Subject) -> None:
    """Each cycle uses its own H and R."""
    require_each(subject, CHANGING_SENSORS, may_simplify=True)


@check("correlated-noise")
def missing_values(subject: Subject) -> None:
    """Some observations are missing, and then all."""
    both = _SOME.replace("a correlated R with some observations missing", sensors=_FULL_R)
    require_each(subject, MISSING if subject.approximate else [*MISSING, both])


@check("kalman-filter", approximate=False)
def origin(subject: Subject) -> None:
    """Moving the origin moves the estimates, and changes nothing else."""
    require_agreement(subject, DISTANT)


@check("kalman-filter", approximate=False)
def units(subject: Subject) -> None:
    """A change of units changes nothing else."""
    require_agreement(subject, OTHER_UNITS)


@check("correlated-noise")
def observation_order(subject: Subject) -> None:
    """Variables are observed directly, in any order."""
    sensors = ((EYE[[2, 0]], R[:2, :2]),)
    probe = BASIC.replace("observations out of order", sensors=sensors, needs=_VARIABLES)
    require_each(subject, [probe])


@check("kalman-filter")
def one_variable(subject: Subject) -> None:
    """A state of one variable, with one observation."""
    require_each(subject, [resize(BASIC, 1, 1).replace("one variable", needs=_SIZES)])


@check("kalman-filter", approximate=False)
def changing_model(subject: Subject) -> None:
    """It follows an F and a Q that change from cycle to cycle."""
    try:
        require_agreement(subject, CHANGING_MODEL)
    except Wrong as wrong:
        headline = "it would be tripped by a model that changes with time; read F and Q each cycle"
        raise Caution(headline, wrong.evidence, "predict", ("F", "Q")) from None


def long_problem(subject: Subject) -> tuple[Probe, Array]:
    """A long, well-conditioned problem with real observations, and its truths."""
    probe = subject.restrict(BASIC.replace("a long run", cycles=LONG))
    # Without noise, only growing errors keep a filter from freezing.
    factor = 1.02 if NO_NOISE in subject.restrictions else 0.9
    probe = probe.replace(F=factor * np.linalg.qr(probe.F)[0])
    rng, (operator, noise) = np.random.default_rng(1), probe.sensor(1)
    truths = [rng.multivariate_normal(probe.start, probe.P0)]
    for push in rng.multivariate_normal(0 * probe.start, probe.Q, LONG):
        truths.append(probe.step(truths[-1]) + push)
    errors = rng.multivariate_normal(np.zeros(len(noise)), noise, LONG)
    return probe.replace(observations=truths[1:] @ operator.T + errors), np.array(truths[1:])


@check("kalman-filter", "jitter")
def calibration(subject: Subject) -> None:
    """Over 300 cycles the error is the Kalman filter's, and the spread matches it."""
    probe, truths = long_problem(subject)
    trace = run_finite(subject, probe, 1)
    exact = [s for s in stages(subject, trace, anchored=False) if s.method == "update"]
    best = np.sqrt(np.mean(([stage.mean[0] for stage in exact] - truths) ** 2))
    error = np.sqrt(np.mean(([shown.mean[0] for shown in trace.analyses] - truths) ** 2))
    evidence = (
        f"over {LONG} cycles its RMS error is {error:.3g}, and the Kalman filter's {best:.3g}"
    )
    if subject.approximate:
        # The observations alone, or the model's climate, would do better than this.
        if error > probe.spreads.max() + 2 * best and NO_NOISE not in subject.restrictions:
            raise Wrong("it is unstable, or does not follow the data", evidence)
        raise NotApplicable("it declares itself approximate, and does follow the data")
    headline = "errors build up over many cycles, although each of the first few is right"
    if trace.analyses[-1].weights is not None and trace.analyses[-1].shares.max() > 1 / 2:
        headline = "the weights degenerate: in the end one particle has most of the weight"
    is_widened = subject.half_gain or subject.fixed_inflation != 1 or subject.fixed_jitter
    allowed = DISCRETISATION / 2 + subject.bias
    if error / best - 1 > (5 * allowed if is_widened else allowed):
        raise Wrong(headline, evidence)
    own = np.mean([shown.variances for shown in trace.analyses])
    ratio = np.sqrt(own / np.mean([np.trace(s.covariance) / probe.size for s in exact]))
    if abs(ratio - 1) > allowed and not is_widened:
        raise Wrong(headline, f"its spread is {ratio:.3g} times the Kalman filter's")
