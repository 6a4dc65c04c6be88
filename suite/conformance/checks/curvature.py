"""On strongly curved functions, the moments that each kind of method promises."""

from typing import NamedTuple

import numpy as np

from filterbench.conformance.agreement import (
    departures,
    require_agreement,
    run_finite,
)
from filterbench.conformance.checks.basics import significant
from filterbench.conformance.checks.nonlinear import curved_probes
from filterbench.conformance.checks.record import check
from filterbench.conformance.exact import exact_trace
from filterbench.conformance.gaps import gaps
from filterbench.conformance.measures import has_gain
from filterbench.conformance.mistakes import USES
from filterbench.conformance.probes import SCALAR, Function, Probe
from filterbench.conformance.reference import Recipe
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Trace
from filterbench.conformance.verdicts import NotApplicable, Wrong, apart, require
from filterbench.models.numerics.arrays import Array
from filterbench.models.unsuitable import Unsuitable

_ONE = SCALAR.F
_CURVATURE = 0.6


def _quadratic(x: Array) -> Array:
    return x + _CURVATURE * x**2


class _Transform(NamedTuple):
    """What a filter makes of x + cx² for a normal x, whose true moments give 1, 2 and 1."""

    bias: float
    """The mean's excess over the function at the mean, in units of cP."""
    excess: float
    """The variance's excess over its first-order value, in units of c²P²."""
    slope: float
    """The covariance with x, over its first-order value; only an analysis shows it."""
    points: Array
    """Those at which the function was taken, in standard deviations from the mean."""

    @property
    def order(self) -> int:
        return 1 if abs(self.bias) + abs(self.excess) < 0.01 else 2

    @property
    def is_usual(self) -> bool:
        """Whether the points lie at one distance, unlike those that an augmented filter reuses."""
        sizes = np.abs(self.points)
        return bool(np.all((sizes < 1e-3 * sizes.max()) | (sizes > 0.999 * sizes.max())))

    @property
    def centre_weight(self) -> float:
        """The centre's gain in weight for covariances, if the points are the usual ones."""
        return self.excess + 1 - float(np.max(self.points**2))


def _recording(points: list[Array]) -> Function:
    def quadratic(x: Array) -> Array:
        points.append(np.ravel(x).copy())
        return _quadratic(x)

    return quadratic


def _forecast_transform(subject: Subject, start: float) -> _Transform:
    points: list[Array] = []
    trace = run_finite(subject, SCALAR.but(f=_recording(points), start=np.array([start])), 1)
    shown, prior = trace.forecasts[0], float(SCALAR.P0[0, 0])
    require(shown.covariance is not None, "it reports no uncertainty")
    linear = (1 + 2 * _CURVATURE * start) ** 2 * prior + trace.probe.Q[0, 0]
    return _Transform(
        float(shown.mean[0, 0] - _quadratic(np.array(start))) / (_CURVATURE * prior),
        float(shown.variances[0, 0] - linear) / (_CURVATURE * prior) ** 2,
        1.0,
        (np.concatenate(points) - start) / np.sqrt(prior),
    )


def _analysis_transform(subject: Subject, start: float) -> _Transform:
    points: list[Array] = []
    probe = SCALAR.but(h=_recording(points), start=np.array([start]))
    level, raised = (run_finite(subject, probe.but(observations=y * _ONE), 1) for y in (0.0, 1.0))
    require(level.analyses[0].covariance is not None, "it reports no uncertainty")
    prior, gain = level.forecasts[0].variances[0, 0], (raised.shift - level.shift)[0, 0]
    cross = (prior - level.analyses[0].variances[0, 0]) / gain
    slope = 1 + 2 * _CURVATURE * start
    return _Transform(
        (-level.shift[0, 0] / gain - float(_quadratic(np.array(start)))) / (_CURVATURE * prior),
        (cross / gain - probe.sensor(1)[1][0, 0] - slope**2 * prior) / (_CURVATURE * prior) ** 2,
        cross / (slope * prior),
        (np.concatenate(points) - start) / np.sqrt(prior),
    )


def _transforms(subject: Subject, start: float = 1.0) -> dict[str, _Transform]:
    """For each method that takes a quadratic, and is not iterated."""
    found: dict[str, _Transform] = {}
    for method in ("predict", "update"):
        try:
            if method == "predict":
                found[method] = _forecast_transform(subject, start)
            elif has_gain(subject, SCALAR.but(h=_quadratic)):
                found[method] = _analysis_transform(subject, start)
        except Unsuitable:
            continue
    return found


def _require_kalman_type(subject: Subject) -> None:
    require(subject.kind is Kind.DETERMINISTIC, "it is not deterministic")
    require(not subject.approximate, "it declares itself approximate")
    require(subject.fixed_inflation == 1, "its inflation cannot be turned off")


@check("nonlinear", "one-variable")
def sigma_points(subject: Subject) -> None:
    """A filter of second order gets the moments of a quadratic that its points can give."""
    _require_kalman_type(subject)
    found = {method: each for method, each in _transforms(subject).items() if each.order == 2}
    require(found, "it linearises, or declines nonlinear problems")
    elsewhere = _transforms(subject, start=2.5)
    for method, each in found.items():
        uses = USES["model" if method == "predict" else "h"]
        quantity = "forecast" if method == "predict" else "expected observation"
        if abs(each.bias - 1) > 0.01:
            cause = f"the {quantity} uses the wrong weights; those for means sum to 1"
            causes = {
                0: "is the centre point; take the weighted mean of all points",
                2: "has twice its second-order term, which needs a factor ½",
                -1: "has its second-order term with the wrong sign",
            }
            for bias, text in causes.items():
                cause = f"the {quantity} {text}" if abs(each.bias - bias) < 0.01 else cause
            evidence = f"for x + cx² it adds {each.bias:.4g} cP to the value at the mean, not cP"
            raise Wrong(cause, evidence, method, uses)
        if each.excess < -0.01:
            cause = "the centre point's weight in covariances is too low, as if β were subtracted"
            evidence = (
                f"it takes {-each.excess:.3g} c²P² from the variance of x + cx², which gains 2"
            )
            raise Wrong(cause, evidence, method)
        if abs(each.slope - 1) > 0.01 or abs(each.excess - elsewhere[method].excess) > 0.01:
            raise Wrong(
                "the sigma points' covariances are not taken about their weighted means, or their "
                "weights do not match",
                "the moments that it gives x + cx² depend on where the mean lies",
                method,
                uses,
            )
    _require_scaled_weights(subject, found)
    if len(found) == 2 and all(each.is_usual for each in found.values()):
        first, second = found.values()
        alike = abs(first.excess - second.excess), abs(first.centre_weight - second.centre_weight)
        if min(alike) > 0.01:
            raise Wrong(
                "predict and update weight the centre point differently in their covariances; one "
                "takes the weights for means, or deviations from the centre point",
                f"to the variance of x + cx² they add {first.excess:.4g} and {second.excess:.4g} "
                "times c²P²",
                "predict" if abs(first.excess - 2) > abs(second.excess - 2) else "update",
            )


def _require_scaled_weights(subject: Subject, methods: dict[str, _Transform]) -> None:
    """The agreed meaning of alpha, beta and kappa."""
    if not {"alpha", "beta"} <= subject.values.keys():
        return
    alpha, beta, kappa = 0.8, 1.5, 0.7
    values = {"alpha": alpha, "beta": beta} | (
        {"kappa": kappa} if "kappa" in subject.values else {}
    )
    for method, each in _transforms(subject.with_values(**values)).items():
        if method not in methods or not each.is_usual:
            continue
        # The state may have been augmented by its noises.
        reach, reaches = np.max(each.points**2), alpha**2 * (np.arange(1, 4) + kappa)
        if "kappa" in values and np.abs(reach - reaches).min() > 0.01:
            raise Wrong(
                "the sigma points' spread is wrong: it is √(n + λ), with λ = α²(n + κ) − n",
                f"with α = {alpha}, κ = {kappa} and n = 1 they lie at {np.sqrt(reach):.4g} "
                f"standard deviations, not {np.sqrt(reaches[0]):.4g}",
                "__init__",
            )
        if abs(each.centre_weight - (1 - alpha**2 + beta)) > 0.01:
            raise Wrong(
                f"in {method}, the centre point's weight in covariances must exceed its weight in "
                "means by 1 − α² + β, with deviations taken from the weighted mean",
                f"with α = {alpha} and β = {beta} it does so by {each.centre_weight:.4g}, "
                f"not {1 - alpha**2 + beta:.4g}",
                method,
            )


@check("sigma-points")
def linearisation(subject: Subject) -> None:
    """A filter of first order is the extended Kalman filter, or its iterated form."""
    _require_kalman_type(subject)
    orders = {method: each.order for method, each in _transforms(subject).items()}
    require(1 in orders.values(), "it does not linearise")
    model, observation = curved_probes(subject, 3.0)
    if orders.get("predict") == 1:
        require_agreement(subject, model, "the model's Jacobian is not taken at the last analysis")
    if orders.get("update") == 1:
        require_agreement(subject, observation, "h is not linearised at the forecast")
    elif "update" not in orders:
        _require_gauss_newton(subject, curved_probes(subject, 8.0)[1])


def _require_gauss_newton(subject: Subject, probe: Probe) -> None:
    trace = run_finite(subject, probe.but(cycles=1), 1)
    prior = point = trace.forecasts[0].mean
    for _ in range(50):
        recipe = _linearised_at(point, prior, trace)
        found = [gap for gap in gaps(subject, trace, recipe, slack=0.01) if gap.method == "update"]
        if all(gap.excess <= 1 for gap in found):
            return
        point = found[0].expected[None]
    fault = next(gap for gap in found if gap.excess > 1)
    cause = "each iteration must take H afresh, and the innovation y − h(x) − H(xᶠ − x)"
    if fault.moment == "covariance":
        cause = "the covariance must be updated once, with the last iteration's H and gain"
    raise Wrong(cause, fault.describe("Gauss-Newton's solution"), "update", USES["H"])


def _linearised_at(point: Array, prior: Array, trace: Trace) -> Recipe:
    slope = trace.probe.observation_slope(point, 1)
    expected = trace.probe.observe(point, 1) + (slope @ (prior - point)[..., None])[..., 0]
    return ("H", lambda s: slope), ("d", lambda s: s.y - expected)


@check("nonlinear", "one-variable", "sample-gain")
def quadratic(subject: Subject) -> None:
    """An ensemble takes every member through f and h, and so gets the moments of a quadratic."""
    require(subject.kind is not Kind.DETERMINISTIC, "it is deterministic")
    require(not subject.approximate, "it declares itself approximate")
    declined = 0
    for test in (_require_forecast_mean, _require_curved_analysis):
        try:
            test(subject)
        except Unsuitable:
            declined += 1
    require(declined < 2, "it declines nonlinear problems")


def _require_forecast_mean(subject: Subject) -> None:
    means = run_finite(subject, SCALAR.but(f=_quadratic)).forecasts[0].mean
    expected = float(_quadratic(SCALAR.start)[0] + _CURVATURE * SCALAR.P0[0, 0])
    if significant((means - expected) / 3, exact=False):
        found, wanted = apart(means.mean(), expected)
        raise Wrong(
            "the forecast mean is the model's value at the mean; advance every member, and average",
            f"under x + cx² it is {found} on average, not {wanted}",
            "predict",
            USES["model"],
        )


def _require_curved_analysis(subject: Subject) -> None:
    probe = SCALAR.but("a curved observation", h=_quadratic, start=np.zeros(1))
    if subject.kind is Kind.PARTICLE:
        require(not subject.transforms, "it transforms its particles, and need not be Bayes' rule")
        _require_posterior(subject, probe.but(observations=4 * _ONE))
        # Here the slope of h differs widely among the particles that fit.
        wide = probe.but(h=lambda x: np.logaddexp(0, 3 * x), Q=_ONE, P0=3 * _ONE)
        return _require_posterior(subject, wide.but(observations=1.5 * _ONE))
    if not subject.shows_ensemble or subject.fixed_inflation != 1 or not has_gain(subject, probe):
        raise NotApplicable("its analysis cannot be held to the members' own moments")
    trace = run_finite(subject, probe)
    subject = subject.but(kind=Kind.STOCHASTIC)  # exact sampling is exact only for a linear h
    recipe, faults = departures(subject, trace, only="update")
    if not faults:
        return None
    by_slope: Recipe = ("PH", lambda s: s.P @ s.H.mT), ("HPH", lambda s: s.H @ s.P @ s.H.mT)
    by_mean: Recipe = (("d", lambda s: s.y - _quadratic(s.prior_mean)),)
    cause = "the observed anomalies must be h of each member, less the mean of those"
    for changes, text in (
        (by_mean, "the innovation takes h of the mean; take the mean of h over the members"),
        (by_slope, "the ensemble is observed through a Jacobian; apply h to every member"),
        (
            by_slope + by_mean,
            "the ensemble is observed through a Jacobian; apply h to every member",
        ),
    ):
        found = gaps(subject, trace, changes + recipe)
        if all(gap.excess <= 1 for gap in found if gap.method == "update"):
            require(changes is by_mean or not subject.localised, "it localises P, and so needs H")
            cause = text
            break
    else:
        cause += ", not less h of the mean"
    evidence = f"with {probe.feature}, {faults[0].describe('the gain of its own members')}"
    raise Wrong(cause, evidence, "update", USES["H"])


def _require_posterior(subject: Subject, probe: Probe) -> None:
    trace = run_finite(subject, probe)
    expected = exact_trace(trace.probe).analyses[0].mean[0, 0]
    means = trace.analyses[0].mean
    if significant(means - expected, exact=False):
        found, wanted = apart(means.mean(), expected)
        raise Wrong(
            "the weights do not use h of each particle, or do not make up for the proposal",
            f"with {probe.feature} the mean is {found} on average, where Bayes' rule has {wanted}",
            "update",
            USES["H"],
        )
