"""On strongly curved functions, the moments that a deterministic filter's method promises."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.nonlinear import CURVATURE, parabola
from filterbench.conformance.classification.measurements import is_linear_in_observation
from filterbench.conformance.kalman.agreement import require_agreement, run_finite
from filterbench.conformance.kalman.comparison import Comparison
from filterbench.conformance.kalman.reference import Edits
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.problems import ONE, SCALAR, nonlinear_probes
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import Caution, NotApplicable, Wrong, on_each, require
from filterbench.models.numerics.arrays import Array, apply_matrix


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
    def is_first_order(self) -> bool:
        return abs(self.bias) + abs(self.excess) < COARSE

    @property
    def is_usual(self) -> bool:
        """Whether the points lie at one distance, unlike those that an augmented filter reuses."""
        sizes = np.abs(self.points) / np.abs(self.points).max()
        return bool(np.all(np.minimum(sizes, 1 - sizes) < ROUNDING))

    @property
    def centre_weight(self) -> float:
        """The centre's gain in weight for covariances, if the points are the usual ones."""
        return self.excess + 1 - float(np.max(self.points**2))


def _transform(subject: Subject, method: str, start: float = 1.0) -> _Transform:
    """Raises NotApplicable if the filter declines the parabola, or hides what it makes of it."""
    points: list[Array] = []

    def recording_parabola(x: Array) -> Array:
        points.append(np.ravel(x[..., 0]).copy())
        return parabola(x)

    probe, slope = SCALAR.replace(start=np.array([start])), 1 + 2 * CURVATURE * start
    if method == "predict":
        uninformative = probe.replace(
            "a nonlinear model",
            f=recording_parabola,
            sensors=((ONE, 1e9 * ONE),),
            innovation_size=0.0,
        )
        trace = run_finite(subject, uninformative, 1)
        shown = (trace.forecasts if subject.shows_forecast else trace.analyses)[0]
        prior, mean, cross = SCALAR.P0[0, 0], shown.mean[0, 0], slope * SCALAR.P0[0, 0]
        variance = shown.variances[0, 0] - trace.probe.Q[0, 0]
    else:
        probe = probe.replace("a nonlinear observation", h=recording_parabola)
        require(subject.restrict(probe).quantities == 1, "it takes several observations only")
        require(is_linear_in_observation(subject, probe.replace(h=parabola)), "it iterates")
        level, raised = (
            run_finite(subject, probe.replace(observations=y * ONE), 1) for y in (0, 1)
        )
        prior, gain = level.probe.spreads[0] ** 2, (raised.shift - level.shift)[0, 0]
        cross = (prior - level.analyses[0].variances[0, 0]) / gain
        mean, variance = -level.shift[0, 0] / gain, cross / gain - probe.sensor(1)[1][0, 0]
    require(np.isfinite(variance), "it reports no uncertainty")
    return _Transform(
        float(mean - parabola(np.array(start))) / (CURVATURE * prior),
        float(variance - slope**2 * prior) / (CURVATURE * prior) ** 2,
        cross / (slope * prior),
        (np.concatenate(points) - start) / np.sqrt(prior),
    )


def _transforms(subject: Subject) -> dict[str, _Transform]:
    require(subject.kind is Kind.DETERMINISTIC, "it is not deterministic")
    require(subject.fixed_inflation == 1, "its inflation cannot be turned off")
    found = {}
    for method in ("predict", "update"):
        with suppress(NotApplicable):
            found[method] = _transform(subject, method)
    return found


@check("nonlinear", "one-variable", approximate=False)
def sigma_points(subject: Subject) -> None:
    """A filter of second order gets the moments of a quadratic that its points can give."""
    found = {name: each for name, each in _transforms(subject).items() if not each.is_first_order}
    require(found, "it linearises, or declines nonlinear problems")
    on_each(found, lambda method: _require_second_order(subject, method, found[method]))
    if len(found) == 2 and all(each.is_usual for each in found.values()):
        first, second = found.values()
        gaps = first.excess - second.excess, first.centre_weight - second.centre_weight
        if np.abs(gaps).min() > COARSE:
            raise Wrong(
                "predict and update weight their sigma points differently in covariances",
                f"to the variance of x + cx² they add {first.excess:.4g} and {second.excess:.4g} "
                "times c²P², where the true variance gains 2",
            )
    on_each(found, lambda method: _require_agreed_weights(subject, method))


def _require_second_order(subject: Subject, method: str, found: _Transform) -> None:
    quantity = "forecast" if method == "predict" else "expected observation"
    evidence = f"for x + cx² it adds {round(found.bias, 4):zg} cP to the value at the mean, not cP"
    if abs(found.bias) < COARSE:
        headline = f"the {quantity} is the centre point's, as in the MLEF or the UKF on manifolds"
        raise Caution(headline, evidence)
    if abs(found.bias - 1) > COARSE:
        raise Wrong(f"the {quantity} has a wrong second-order term", evidence)
    if found.excess < -COARSE:
        evidence = f"it takes {-found.excess:.3g} c²P² from the variance of x + cx², which gains 2"
        raise Wrong(f"in {method}, curvature lowers the variance", evidence)
    elsewhere = _transform(subject, method, start=2.5)
    if max(abs(found.slope - 1), abs(found.excess - elsewhere.excess)) > COARSE:
        raise Wrong(
            f"in {method}, the covariances of the sigma points are wrong for a curved function",
            "the second-order terms that it gives x + cx² depend on where the mean lies",
        )


def _require_agreed_weights(subject: Subject, method: str) -> None:
    """Warn if `alpha`, `beta` and `kappa` do not mean what they do in our unscented filter."""
    agreed = {"alpha": 0.8, "beta": 1.5, "kappa": 0.7}
    if not {"alpha", "beta"} <= subject.values.keys():
        return
    values = {name: value for name, value in agreed.items() if name in subject.values}
    try:
        found = _transform(subject.with_values(**values), method)
    except Wrong as wrong:
        raise Caution("`alpha` and `beta` have another meaning than ours", wrong.headline) from None
    alpha, beta, kappa = agreed.values()
    size = subject.restrict(SCALAR).size  # which its noises may augment
    reach, reaches = np.max(found.points**2), alpha**2 * (np.arange(size, 3 * size + 1) + kappa)
    if found.is_usual and "kappa" in values and np.abs(reach - reaches).min() > COARSE:
        raise Caution(
            "the sigma points do not lie at the usual √(n + λ), with λ = α²(n + κ) − n",
            f"with α = {alpha}, κ = {kappa} and n = {size} they lie at {np.sqrt(reach):.4g} "
            f"standard deviations, not {np.sqrt(reaches[0]):.4g}",
        )
    if found.is_usual and abs(found.centre_weight - (1 - alpha**2 + beta)) > COARSE:
        raise Caution(
            f"in {method}, the centre's weight in covariances does not gain the usual 1 − α² + β",
            f"with α = {alpha} and β = {beta} it gains {found.centre_weight:.4g}, "
            f"not {1 - alpha**2 + beta:.4g}",
        )


@check("sigma-points", approximate=False)
def linearisation(subject: Subject) -> None:
    """A filter of first order is the extended Kalman filter, or its iterated form."""
    found = _transforms(subject)
    require(any(each.is_first_order for each in found.values()), "it does not linearise")
    model, observation = (probe.replace(cycles=3) for probe in nonlinear_probes(3.0))

    def test(method: str) -> None:
        if method in found:
            require(found[method].is_first_order, "it is of second order")
            require_agreement(subject, model if method == "predict" else observation)
        elif method == "update":
            _require_gauss_newton(subject, nonlinear_probes(8.0)[1].replace(cycles=1))

    on_each(["predict", "update"], test)


def _require_gauss_newton(subject: Subject, probe: Probe) -> None:
    """The analysis must equal some Gauss-Newton iterate. The first is the extended filter."""
    trace = run_finite(subject, probe, 1)
    comparison = Comparison(subject, trace, COARSE, only="update")
    point = trace.forecasts[0].mean
    for _ in range(50):
        faults = comparison.gaps(_linearised_at(point))
        if all(gap.excess <= 1 for gap in faults):
            return
        point = faults[0].expected[None]
    fault = next(gap for gap in faults if gap.excess > 1)
    if is_linear_in_observation(subject, probe):
        raise NotApplicable("its analysis is neither iterated nor of first order")
    headline = f"its iterations end at another {fault.moment} than Gauss-Newton's"
    raise Wrong(headline, fault.describe("Gauss-Newton's solution"))


def _linearised_at(point: Array) -> Edits:
    return (
        ("H", lambda s: s.probe.observation_jacobian(point, 1)),
        ("d", lambda s: s.y - s.probe.observe(point, 1) - apply_matrix(s.H, s.prior_mean - point)),
    )
