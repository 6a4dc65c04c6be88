"""Nonlinear problems: mild ones on which all filters agree, and sharp ones for random filters."""

from typing import Any

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.requirements import require_mean_unmoved
from filterbench.conformance.classification.measurements import is_linear_in_observation
from filterbench.conformance.kalman.agreement import require_agreement, run_finite
from filterbench.conformance.kalman.comparison import Comparison
from filterbench.conformance.kalman.mistakes import USES
from filterbench.conformance.kalman.reference import Edits, posterior_mean
from filterbench.conformance.matrices import outer
from filterbench.conformance.probing.probe import Need, Probe
from filterbench.conformance.probing.problems import BASIC, ONE, SCALAR, nonlinear_probes
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.tolerances import COARSE
from filterbench.conformance.verdicts import Caution, Wrong, format_pair, on_each, require
from filterbench.models import StudentT
from filterbench.models.numerics.arrays import Array

MILD_MODEL, MILD_OBSERVATION = nonlinear_probes(1000.0)
CURVATURE = 0.6


def parabola(x: Array) -> Array:
    return x + CURVATURE * x**2


@check("kalman-filter")
def nonlinear(subject: Subject) -> None:
    """Where errors are small beside the curvature, every filter equals the extended one."""

    def test(probe: Probe) -> None:
        require_agreement(subject, probe, COARSE)
        if subject.approximate and subject.has_gain and not subject.shrinks_to_zero:
            require_mean_unmoved(subject, probe)

    on_each([MILD_MODEL, MILD_MODEL.replace(steps=2), MILD_OBSERVATION], test)


@check("nonlinear", approximate=False)
def step_noise(subject: Subject) -> None:
    """The model noise arrives at each of a cycle's steps."""

    def test(probe: Probe) -> None:
        try:
            require_agreement(subject, probe, COARSE if probe.f else 0.0)
        except Wrong as wrong:
            plain_sum: Edits = (("Q", lambda s: s.probe.Q),)
            if not (probe.f and Comparison(subject, subject.run(probe), COARSE).fits(plain_sum)):
                raise
            headline = "it would be tripped by noise at each step of a nonlinear model"
            advice = "add problem.noise_along(mean) in place of Q, before the mean is advanced"
            raise Caution(headline, advice, "predict", USES["Q"]) from wrong

    probes = [BASIC.replace("noise at each step", steps=4, Q=3 * BASIC.Q)]
    if subject.kind is Kind.DETERMINISTIC:
        probes.append(MILD_MODEL.replace("noise at each step of a nonlinear model", steps=3))
    on_each([probe.replace(noise_each_step=True, needs=(Need.NOISE,)) for probe in probes], test)


@check("nonlinear", "one-variable", "sample-gain", approximate=False)
def quadratic(subject: Subject) -> None:
    """An ensemble takes every member through f and h, and so gets the moments of a quadratic."""
    require(subject.kind is not Kind.DETERMINISTIC, "it is deterministic")
    on_each([_require_forecast_mean, _require_curved_analysis], lambda test: test(subject))


def _require_forecast_mean(subject: Subject) -> None:
    probe = SCALAR.replace(
        "a nonlinear model", f=parabola, sensors=((ONE, 1e6 * ONE),), innovation_size=0.0
    )
    trace = run_finite(subject, probe)
    means = (trace.forecasts if subject.shows_forecast else trace.analyses)[0].mean
    at_mean = float(parabola(SCALAR.start)[0])
    expected, spread = at_mean + CURVATURE * SCALAR.P0[0, 0], 3.0
    if subject.is_off((means - expected) / spread):
        found, wanted = format_pair(means.mean(), expected)
        evidence = f"under x + cx² it is {found} on average, and the true mean is {wanted}"
        if subject.is_off((means - at_mean) / spread):
            raise Wrong("the forecast mean is wrong for a curved model", evidence)
        headline = "the forecast mean is the model's value at the mean, as with a control member"
        raise Caution(headline, evidence)


_THROUGH_JACOBIAN: Edits = ("PH", lambda s: s.P @ s.H.mT), ("HPH", lambda s: s.H @ s.P @ s.H.mT)
_AT_MEAN: Edits = (("d", lambda s: s.y - s.probe.observe(s.prior_mean, s.cycle)),)


def _covariance_about_control(s: Any) -> Array:
    offset = s.expected - s.probe.observe(s.prior_mean, s.cycle)
    return s.HPH + outer(offset, offset)


_ABOUT_CONTROL: Edits = (("HPH", _covariance_about_control),)
_CHOICES = {
    "the innovation takes h of the mean, not the mean of h over the members": _AT_MEAN,
    "the ensemble is observed through a Jacobian, not member by member": _THROUGH_JACOBIAN,
    "h is linearised at the mean, as in the extended filter": _THROUGH_JACOBIAN + _AT_MEAN,
    "the observed anomalies are taken about h of the mean": _ABOUT_CONTROL + _AT_MEAN,
}


def _require_curved_analysis(subject: Subject) -> None:
    probe = SCALAR.replace("a nonlinear observation", h=parabola, start=np.zeros(1))
    if subject.kind is Kind.PARTICLE:
        # In the second, the slope of h differs widely among the particles that fit.
        wide = probe.replace(h=lambda x: np.logaddexp(0, 3 * x), Q=ONE, P0=3 * ONE)
        for each in (probe.replace(observations=4 * ONE), wide.replace(observations=1.5 * ONE)):
            if evidence := _departure_from_bayes(subject, each):
                raise Wrong("the analysis is not Bayes' rule for a curved observation", evidence)
        return
    probe = probe if subject.shows_forecast else probe.replace(Q=0 * ONE, P0=2 * ONE)
    trace = run_finite(subject, probe)
    require(
        trace.forecasts[0].ensemble is not None
        and subject.fixed_inflation == 1
        and is_linear_in_observation(subject, probe),
        "its analysis cannot be held to the members' own moments",
    )
    # Exact sampling is exact only for a linear h.
    comparison = Comparison(subject.replace(kind=Kind.STOCHASTIC), trace, only="update")
    edits, faults = comparison.nearest()
    if not faults:
        return
    evidence = f"with {probe.feature}, {faults[0].describe('the gain of its own members')}"
    for headline, choice in _CHOICES.items():
        if comparison.fits(choice + edits):
            raise Caution(headline, evidence)
    raise Wrong("the analysis does not follow the moments of h over its members", evidence)


def _departure_from_bayes(subject: Subject, probe: Probe) -> str | None:
    """Evidence that the mean is not the posterior mean, if it is not."""
    trace = run_finite(subject, probe)
    require(trace.probe.quantities <= trace.probe.size, "it has more observations than variables")
    means, expected = trace.analyses[0].mean[:, :1], posterior_mean(trace.probe)
    if not subject.is_off((means - expected) / trace.probe.spreads[0]):
        return None
    found, wanted = format_pair(means.mean(), expected)
    return f"with {probe.feature} the mean is {found} on average, where Bayes' rule has {wanted}"


@check("likelihood", "one-variable", "quadratic", approximate=False)
def other_law(subject: Subject) -> None:
    """Particles are weighted by the law that the observations have, here Student's."""
    require(subject.kind is Kind.PARTICLE, "it is no particle filter")
    probe = SCALAR.replace("Student's errors", law=StudentT(3.0), observations=9 * ONE)
    try:
        evidence = _departure_from_bayes(subject, probe)
    except Wrong as wrong:
        evidence = wrong.headline
    if evidence:
        headline = "it would be tripped by errors that are not normal; use problem.log_likelihood"
        raise Caution(headline, evidence, "update", ("R",))
