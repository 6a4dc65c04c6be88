"""Faults that show only in an ensemble of a few members."""

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.classification.measurements import is_linear_in_observation, is_smooth
from filterbench.conformance.kalman.agreement import agrees, require_agreement
from filterbench.conformance.kalman.comparison import HUGE_INNOVATION
from filterbench.conformance.probing.probe import Need, Probe
from filterbench.conformance.probing.problems import ANALYSIS_ONLY, EYE, FIRST_OBSERVED
from filterbench.conformance.probing.restrictions import ONE_OBSERVATION
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.probing.trace import Trace
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import (
    Caution,
    NotApplicable,
    Wrong,
    is_refusal,
    on_each,
    require,
    verdict_on_failure,
)
from filterbench.twin.blocks import FilterFailure


def _run_small(subject: Subject, probe: Probe, replicates: int) -> Trace:
    """Few members give singular matrices, which a right filter may refuse or trip on."""
    headline = f"it would be tripped by {probe.feature or 'few members'}"
    try:
        trace = subject.run(probe, replicates)
    except FilterFailure as failure:
        if is_refusal(failure):
            raise NotApplicable(f"it refuses {subject.working_size} members") from None
        if isinstance(failure.__cause__, np.linalg.LinAlgError):
            raise Caution(headline, failure.cause) from None
        raise verdict_on_failure(failure, probe.feature) from None
    if not trace.is_finite:
        raise Caution(headline, "their covariance is singular, and the estimate turns NaN")
    return trace


@check("kalman-filter")
def square_ensemble(subject: Subject) -> None:
    """With as many members, and replicates, as variables, no axis is confused."""
    probe = ONE_OBSERVATION.apply(ANALYSIS_ONLY).replace(
        "as many members as variables", P0=ROUNDING**2 * EYE
    )
    size = max(subject.restrict(probe).size, 3)
    trace = _run_small(subject.with_size(size), probe.replace(innovation_size=0.0), size)
    mean, start = trace.analyses[0].mean, trace.probe.start
    # The variables' means lie several units apart, so any confusion is gross.
    if not np.allclose(mean, start, atol=1.0):
        evidence = f"with {probe.feature} the mean is {mean[0]}, not {start}"
        raise Wrong("members and variables are confused; members are rows", evidence)


@check("correlated-noise", approximate=False)
def sample_gain(subject: Subject) -> None:
    """A few members move by the Kalman gain of their own covariance."""
    require(subject.kind in (Kind.SQUARE_ROOT, Kind.STOCHASTIC), "it is no ensemble Kalman filter")
    few = subject.with_size(8) if subject.size_parameter else subject
    shown = _run_small(few, ANALYSIS_ONLY, 1).forecasts[0]
    require(shown.covariance is not None, "it does not show the members of its forecast")
    rng, units = np.random.default_rng(0), np.eye(12)
    sensor = units[:10] + rng.normal(0, 0.2, (10, 12)), np.diag(rng.uniform(2, 9, 10))
    wide = Probe(units, 0 * units, 4 * units, rng.normal(0, 3, 12), (sensor,), cycles=1)
    probes = [ANALYSIS_ONLY.replace("few members")]
    if not subject.sizes:
        probes.append(wide.replace("fewer members than observations", needs=(Need.OWN_SIZES,)))
    if subject.kind is Kind.STOCHASTIC:
        far = ANALYSIS_ONLY.replace(innovation_size=HUGE_INNOVATION)
        require(
            is_linear_in_observation(few, far), "its analysis is not linear in the observations"
        )
        require(not _has_random_gain(few), "its gain is itself random, as with a sampled R")
        probes = [probe.replace(innovation_size=HUGE_INNOVATION) for probe in probes]
        if not agrees(few, far, only="update"):  # in a serial filter only the first gain is fixed
            probes = [ONE_OBSERVATION.apply(probes[0])]

    def test(probe: Probe) -> None:
        _run_small(few, probe, 2)
        require_agreement(few, probe, floor=COARSE, only="update")

    on_each(probes, test)


def _has_random_gain(subject: Subject) -> bool:
    trace = _run_small(
        subject,
        FIRST_OBSERVED.replace(innovation_size=HUGE_INNOVATION * FIRST_OBSERVED.innovation_size),
        24,
    )
    gains = trace.shift[:, 0] / trace.probe.innovation(1)[0]
    return not is_smooth(trace.forecasts[0].variances[:, 0], gains, 2 * ROUNDING)
