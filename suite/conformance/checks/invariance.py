"""Pairs of runs that must agree. They need no reference, so they keep the user's own parameters."""

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.requirements import require_analysis
from filterbench.conformance.kalman.agreement import run_finite
from filterbench.conformance.probing.probe import HUGE_VARIANCE, Need, Probe
from filterbench.conformance.probing.problems import (
    ANALYSIS_ONLY,
    BASIC,
    EYE,
    RING,
    ring_observed_at,
)
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.tolerances import COARSE, ENOUGH_REPLICATES, STANDARD_ERRORS
from filterbench.conformance.verdicts import Caution, Wrong, format_pair, on_each, require
from filterbench.models.numerics.arrays import Array


def _require_same(subject: Subject, first: Probe, second: Probe, headline: str) -> None:
    """That the last analysis moves the mean alike. Both runs get the same random numbers."""

    def increments(probe: Probe) -> Array:
        trace = run_finite(subject, probe, max(subject.replicates // 2, 2))
        return (trace.analyses[-1].mean - trace.forecasts[-1].mean) / trace.probe.spreads

    found, wanted = increments(first), increments(second)
    gaps = found - wanted
    noise = gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps))
    if len(gaps) < ENOUGH_REPLICATES or subject.generator == "fixed":
        excess = np.abs(gaps.mean(axis=0)) - (COARSE if not subject.size else subject.chance(gaps))
    else:
        excess = np.abs(gaps.mean(axis=0)) - COARSE - STANDARD_ERRORS * noise
    if excess.max() > 0:
        at = excess.argmax()
        one, other = format_pair(found[:, at].mean(), wanted[:, at].mean())
        raise Wrong(
            headline,
            f"at its own parameters, the analysis moves variable {at} by {one} standard "
            f"deviations with {first.feature}, and by {other} with {second.feature}",
        )


@check("origin", "inflation", "jitter", "zero-innovation")
def own_origin(subject: Subject) -> None:
    """At its own parameters, moving the origin changes no increment."""
    require_analysis(subject)
    if subject.shrinks_to_zero:
        raise Caution("its analysis draws the mean towards zero, so it depends on the origin")
    near, far = (
        BASIC.replace("the origin nearby"),
        BASIC.shift_origin(300.0).replace("a distant one"),
    )
    _require_same(
        subject.with_own_parameters(), near, far, "the analysis depends on where the origin lies"
    )


@check("missing-values", "localisation", "observation-order")
def own_observations(subject: Subject) -> None:
    """At its own parameters, an observation counts the same whatever stands beside it."""
    require_analysis(subject)
    require(not subject.sizes, "it takes only one number of observations")
    base = (
        ring_observed_at([0])
        if subject.localised
        else ANALYSIS_ONLY.replace(P0=BASIC.P0 + 3, Q=0.1 * EYE)
    )
    units = np.eye(base.size)
    idle, real = units[0], units[RING // 2 if subject.localised else 2]

    def probe(feature: str, rows: list[Array], variances: list[float], missing: list[int]) -> Probe:
        """The first cycle says nothing. It is there so that anything cached in it is stale."""
        sensors = (np.array(rows), HUGE_VARIANCE * np.eye(2)), (np.array(rows), np.diag(variances))
        needs, seen = (Need.OBSERVATIONS, Need.VARIABLES), np.array(rows) @ base.start
        observations = np.array(
            [seen, np.where(np.array(variances) < HUGE_VARIANCE, seen + 3, seen)]
        )
        changes = {"sensors": sensors, "observations": observations, "missing": {2: missing}}
        return base.replace(feature, cycles=2, needs=needs, **changes)

    first_missing = probe("the first value missing", [idle, real], [HUGE_VARIANCE, 2.0], [0])
    last_missing = probe("the last one missing", [real, idle], [2.0, HUGE_VARIANCE], [1])
    first_useless = probe("the first value useless", [idle, real], [HUGE_VARIANCE, 2.0], [])
    last_useless = probe("the last one useless", [real, idle], [2.0, HUGE_VARIANCE], [])
    moved = "an observation's effect depends on its place in the vector"
    cases = [
        (
            subject.with_own_parameters(),
            first_missing,
            last_missing,
            f"{moved} when another is missing",
        ),
        (subject.with_own_parameters(), first_useless, last_useless, moved),
    ]
    if not subject.approximate:  # adaptive and robust methods count the observations
        differs = "a missing value and one of huge variance give different analyses"
        cases.append((subject.without_widening(), last_missing, last_useless, differs))
    on_each(cases, lambda case: _require_same(*case))
