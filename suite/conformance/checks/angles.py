"""Angles near ±π. A filter that ignores them gets a warning; one that wraps them wrongly fails."""

from dataclasses import replace

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.requirements import require_analysis
from filterbench.conformance.kalman.agreement import run_finite
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.problems import ONE
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.probing.trace import Trace
from filterbench.conformance.tolerances import DISCRETISATION, GROSS
from filterbench.conformance.verdicts import Caution, Wrong, format_pair, on_each
from filterbench.models.angles import TURN, Angles
from filterbench.models.numerics.arrays import Array

_HEADING = Probe(
    ONE, 0.01 * ONE, 0.02 * ONE, np.array([np.pi - 0.02]), ((ONE, 0.05 * ONE),), cycles=1
).replace("angles", observations=(np.pi + 0.15) * ONE)


def _wrap(x: Array) -> Array:
    return (x + np.pi) % TURN - np.pi


@check("one-variable", "nonlinear")
def angles(subject: Subject) -> None:
    """An angle near ±π gives the same answer as on a line."""
    require_analysis(subject)
    circle, observed = _HEADING.replace(on_circle=True), np.asarray(_HEADING.observations)
    curved_h, curved_f = "a nonlinear observation", "a nonlinear model"
    cases = [
        (
            _HEADING,
            circle.replace(observations=_wrap(observed)),
            "an observation beyond ±π; take the innovation with problem.observation_difference",
        ),
        (
            _HEADING.replace(curved_h, h=np.positive),
            circle.replace(curved_h, h=_wrap),
            "observed members or points on both sides of ±π; take their mean with "
            "problem.observation_mean, and their offsets with problem.observation_difference",
        ),
        (
            _HEADING.replace(curved_f, f=np.positive),
            circle.replace(curved_f, f=_wrap),
            "members or points on both sides of ±π; take their mean with problem.state_mean, and "
            "their offsets with problem.state_difference",
        ),
    ]
    on_each(cases, lambda case: _require_same(subject, *case))


def _require_same(subject: Subject, on_line: Probe, on_circle: Probe, trouble: str) -> None:
    try:
        line, circle = run_finite(subject, on_line), run_finite(subject, on_circle)
    except Wrong as wrong:
        raise Caution("it would be tripped by angles", wrong.headline) from None
    if evidence := _gap(line, circle):
        # Wrapping the observations says nothing of angles in the state.
        if ("state" if on_circle.f else "observation") in circle.problem.angles_wrapped:
            raise Wrong(f"it wraps some angles, but is wrong with {trouble}", evidence)
        raise Caution(f"it would be tripped by angles, with {trouble}", evidence)


def _gap(on_line: Trace, on_circle: Trace) -> str | None:
    """Evidence that the two analyses differ, if they do."""
    line, circle = on_line.analyses[0], on_circle.analyses[0]
    if not np.abs(_wrap(circle.mean - line.mean) / on_line.probe.spreads).mean() < GROSS:
        found, wanted = format_pair(circle.mean[0, 0] % TURN, line.mean[0, 0] % TURN)
        return f"near ±π the analysis is {found}, and should be {wanted}"
    if circle.ensemble is not None:
        every = Angles(range(on_line.probe.size))
        circle = replace(circle, ensemble=every.nearest(circle.ensemble, circle.mean[:, None]))
    if abs(circle.variances.mean() / line.variances.mean() - 1) > DISCRETISATION:
        found, wanted = format_pair(circle.variances.mean(), line.variances.mean())
        return f"near ±π the analysis variance is {found}, and should be {wanted}"
    return None
