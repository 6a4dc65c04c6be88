"""Angles, dynamics that change, and other laws of the observations.

A filter need not be ready for these, so one that ignores them gets a warning. One that takes them
up, and then gets them wrong, fails.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from filterbench.conformance.checks.basics import require_analysis, significant
from filterbench.conformance.checks.record import check
from filterbench.conformance.exact import exact_trace
from filterbench.conformance.gaps import gaps
from filterbench.conformance.probes import BASIC, SCALAR, Probe
from filterbench.conformance.reference import Recipe, recipes_of
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Snapshot, Trace
from filterbench.conformance.verdicts import Fragile, Wrong, apart, require
from filterbench.models import Linear, StudentT, System, Unsuitable
from filterbench.models.angles import TURN, Angles
from filterbench.models.numerics.arrays import Array
from filterbench.models.timetable import Changing
from filterbench.twin.blocks import FilterFailure

_ANGLE, _ONE = Angles([0]), np.ones((1, 1))
_HEADING = Probe(
    _ONE, 0.01 * _ONE, 0.02 * _ONE, np.array([np.pi - 0.02]), ((_ONE, 0.05 * _ONE),), cycles=1
).but(observations=(np.pi + 0.15) * _ONE)


def _survived(subject: Subject, probe: Probe) -> Trace:
    try:
        return subject.run(probe)
    except FilterFailure as failure:
        raise Fragile(f"it would be tripped by {probe.feature}", failure.cause) from None


class _OnTheCircle(Probe):
    def system(self) -> System:
        plain = super().system()
        sensors = [
            replace(sensor, operator=sensor.operator.at_scales(np.ones(1), _ANGLE), angles=_ANGLE)
            for sensor in plain.network.sensors
        ]
        model, network = (
            plain.model.at_scales(np.ones(1), _ANGLE),
            replace(plain.network, sensors=sensors),
        )
        return replace(plain, model=model, network=network, angles=_ANGLE)


def _same(x: Array) -> Array:
    return x + 0.0


@check("one-variable", "nonlinear")
def angles(subject: Subject) -> None:
    """An angle near ±π gives the same answer as on a line without a cut."""
    require_analysis(subject)
    cases: list[tuple[dict[str, Any], dict[str, Any], str, str]] = [
        (
            {},
            {"observations": _ANGLE.wrapped(np.asarray(_HEADING.observations))},
            "the innovation is not wrapped; take it with problem.observation_difference",
            "update",
        ),
        (
            {"h": _same},
            {"h": _ANGLE.wrapped},
            "observed members or points lie on both sides of the cut; take their mean with "
            "problem.observation_mean, and their offsets with problem.observation_difference",
            "update",
        ),
        (
            {"f": _same},
            {"f": _ANGLE.wrapped},
            "members or points lie on both sides of the cut; take their mean with "
            "problem.state_mean, and their offsets with problem.state_difference",
            "predict",
        ),
    ]
    tested = 0
    for on_line, on_circle, cause, method in cases:
        try:
            line = _survived(subject, _HEADING.but("one angle", **on_line))
        except Unsuitable:
            continue
        tested += 1
        circle = _survived(subject, _OnTheCircle(**vars(_HEADING.but("angles", **on_circle))))
        if evidence := _gap_on_the_circle(line.analyses[0], circle.analyses[0]):
            # Wrapping the observations says nothing of angles in the state.
            if ("state" if method == "predict" else "observation") in circle.minded:
                raise Wrong(cause, evidence, method)
            raise Fragile(f"it would be tripped by angles: {cause}", evidence, method)
    require(tested, "it declines one variable")


def _gap_on_the_circle(line: Snapshot, circle: Snapshot) -> str:
    spread = np.sqrt(_HEADING.P0[0, 0])
    offsets = _ANGLE.wrapped(circle.mean - line.mean) / spread
    if not np.abs(offsets).mean() < 0.35:  # what the cut does is gross, and chance is not
        found, wanted = apart(circle.mean[0, 0] % TURN, line.mean[0, 0] % TURN)
        return f"near ±π the analysis is {found}, and without a cut it is {wanted}"
    if circle.ensemble is not None:
        circle = replace(circle, ensemble=_ANGLE.nearest(circle.ensemble, circle.mean[:, None]))
    if (
        line.covariance is None
        or abs(np.log(circle.variances.mean() / line.variances.mean())) < 0.2
    ):
        return ""
    found, wanted = apart(circle.variances.mean(), line.variances.mean())
    return f"near ±π the analysis variance is {found}, and without a cut it is {wanted}"


_LATER_F, _LATER_Q = -0.7, 4.0  # factors, from the second cycle on


class _Switching(Probe):
    def system(self) -> System:
        plain = super().system()
        model = Linear(lambda cycle: self.F * (_LATER_F if cycle > 1 else 1))
        model.geometry = plain.model.geometry  # type: ignore[method-assign]
        if plain.noise.is_zero:
            return replace(plain, model=model)
        later = plain.noise.scaled(_LATER_Q)
        noise = Changing(lambda now: later if now.cycle > 1 else plain.noise, frozenset({"cycle"}))
        return replace(plain, model=model, noise_of=noise)


def _later(term: str, factor: float) -> Recipe:
    return ((term, lambda s: getattr(s, term) * (factor if s.cycle > 1 else 1)),)


@check("kalman-filter")
def changing_model(subject: Subject) -> None:
    """It follows an F and a Q that change from cycle to cycle."""
    require(not subject.approximate, "it declares itself approximate")
    trace = _survived(subject, _Switching(**vars(BASIC.but("an F and a Q that change"))))
    changes = _later("F", _LATER_F) + _later("forecast", _LATER_F) + _later("Q", _LATER_Q)
    # A particle filter may hold its noise back until the analysis.
    only = "update" if subject.kind in (Kind.PARTICLE, Kind.HIDDEN) else "predict"
    found = [
        [gap for gap in gaps(subject, trace, changes + recipe, 0.02) if gap.method == only]
        for recipe in recipes_of(subject)
    ]
    worst = min((max(each, key=lambda gap: gap.excess) for each in found), key=lambda g: g.excess)
    if worst.excess > 1:
        raise Fragile(
            "it would be tripped by a model that changes with time; read F and Q in every predict",
            f"When they change in cycle 2, {worst.describe()}",
            "predict",
            ("F", "Q"),
        )


class _HeavyTailed(Probe):
    def system(self) -> System:
        plain = super().system()
        sensors = [replace(sensor, law=StudentT(3.0)) for sensor in plain.network.sensors]
        return replace(plain, network=replace(plain.network, sensors=sensors))


@check("likelihood", "one-variable", "quadratic")
def other_law(subject: Subject) -> None:
    """Particles are weighted by the law that the observations have, here Student's."""
    require(
        subject.kind is Kind.PARTICLE and not subject.transforms, "it has no particles to weight"
    )
    require(not subject.approximate, "it declares itself approximate")
    trace = _survived(
        subject, _HeavyTailed(**vars(SCALAR.but("heavy tails", observations=9 * _ONE)))
    )
    means, exact = trace.analyses[0].mean, exact_trace(trace.probe).analyses[0].mean
    if significant(np.nan_to_num(means - exact, nan=9.0) / 3, exact=False):
        found, wanted = apart(means.mean(), exact[0, 0])
        raise Fragile(
            "it takes every law for a normal one; weight by problem.log_likelihood, or decline",
            f"With Student's errors the mean is {found} on average, where Bayes' rule has {wanted}",
            "update",
            ("R",),
        )
