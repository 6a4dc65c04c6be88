"""Conditions that the checks of several modules share."""

import numpy as np

from filterbench.conformance.kalman.agreement import run_finite
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.problems import ANALYSIS_ONLY
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.tolerances import COARSE
from filterbench.conformance.verdicts import Wrong, format_pair, require
from filterbench.filters.baselines import Climatology, FreeRun

_MEAN_MOVES = "the mean moves although the observations equal their forecast"


def require_analysis(subject: Subject) -> None:
    """Skip the check for a baseline, which makes no analysis."""
    is_baseline = subject.factory in (Climatology, FreeRun)
    require(not is_baseline, "it is a baseline, which ignores the observations by design")


def require_mean_unmoved(subject: Subject, probe: Probe, headline: str = _MEAN_MOVES) -> None:
    """Fail if observations that equal their forecast move the mean."""
    trace = run_finite(subject, probe.replace(innovation_size=0.0))
    is_exact = subject.kind is Kind.SQUARE_ROOT and subject.shows_forecast
    slack = COARSE if probe.f or probe.h else 0.0
    for cycle, (before, after) in enumerate(zip(trace.forecasts, trace.analyses, strict=True), 1):
        errors = (after.mean - before.mean) / trace.probe.spreads
        if subject.is_off(errors, is_exact, slack):
            worst = np.unravel_index(np.abs(errors).argmax(), errors.shape)
            start, end = format_pair(before.mean[worst], after.mean[worst])
            evidence = (
                f"{probe.condition}a zero innovation moves variable {worst[1]} from {start} "
                f"to {end} in cycle {cycle}"
            )
            raise Wrong(headline, evidence)


def require_particles(subject: Subject) -> None:
    require(subject.kind is Kind.PARTICLE, "it is no particle filter")
    shown = subject.run(ANALYSIS_ONLY, 1).forecasts[0]
    require(shown.ensemble is not None, "it does not show its particles as `ensemble`")
