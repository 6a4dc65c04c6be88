"""Failing a filter that disagrees with the Kalman filter, and saying why."""

from filterbench.conformance.kalman.causes import confirmed_cause, passing_simplifications
from filterbench.conformance.kalman.comparison import Comparison, Gap
from filterbench.conformance.kalman.consistency import require_consistent_outputs
from filterbench.conformance.kalman.mistakes import USES
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.problems import BASIC
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.probing.trace import Trace
from filterbench.conformance.tolerances import DOUBLE_ROUNDING, ROUNDING
from filterbench.conformance.verdicts import Crash, Declined, Wrong, verdict_on_failure
from filterbench.twin.blocks import FilterFailure

_FEW_CYCLES = 10
_LONGEST_WINDOW = 50


def run_finite(
    subject: Subject, probe: Probe, replicates: int | None = None, smoothing: bool = False
) -> Trace:
    """Run the filter on a probe, and raise a verdict if it raises or turns NaN."""
    try:
        trace = subject.run(probe, replicates, smoothing=smoothing)
    except FilterFailure as failure:
        _check_earlier_cycles(subject, probe, failure.cycle)
        raise verdict_on_failure(failure, probe.feature) from None
    for place, (_, when, shown) in enumerate(trace.outputs()):
        if not shown.is_finite:
            calls_per_cycle = 2 if trace.shows_forecast else 1
            _check_earlier_cycles(subject, probe, 1 + place // calls_per_cycle)
            evidence = f"{probe.condition}this happens {when}"
            raise Crash("the estimate turns NaN or infinite", evidence)
    return trace


def _check_earlier_cycles(subject: Subject, probe: Probe, cycle: int) -> None:
    """Look for a wrong answer before the `cycle` of a crash, since that may be its cause."""
    if 1 < cycle < _FEW_CYCLES and not subject.on_ocean:
        require_agreement(subject, probe.replace(cycles=cycle - 1))


def agrees(subject: Subject, probe: Probe, slack: float = 0.0, only: str = "") -> bool:
    """Whether the filter runs on the probe and equals the Kalman filter. It raises no verdict."""
    try:
        return not Comparison(subject, subject.run(probe), slack, only=only).faults()
    except (Declined, FilterFailure):
        return False


def require_agreement(
    subject: Subject,
    probe: Probe,
    slack: float = 0.0,
    floor: float = 0.0,
    only: str = "",
    replicates: int | None = None,
) -> None:
    """Fail unless the filter equals the Kalman filter on the probe.

    An approximate filter is held only to those moments that it gets right on the basic problem.
    `slack`, `floor` and `only` are as in `Comparison`.
    """
    trace = run_finite(subject, probe, replicates)
    comparison = Comparison(subject, trace, slack, floor, only)
    edits, faults = comparison.nearest()
    if faults and subject.approximate:
        promised = _exact_aspects(subject)
        faults = [gap for gap in faults if gap.aspect in promised]
    if not faults:
        require_consistent_outputs(subject, trace)
        return
    fault = faults[0]
    evidence = probe.condition + fault.describe()
    if probe.cycles >= _FEW_CYCLES:
        raise Wrong(f"it starts right, and is wrong from cycle {fault.cycle}", evidence)
    if mistake := confirmed_cause(comparison, edits, fault):
        raise Wrong(mistake.cause, evidence, mistake.method, USES[mistake.uses])
    if passing := list(passing_simplifications(comparison, fault)):
        evidence += f". It is right {', and '.join(passing)}"
    raise Wrong(_symptom(trace, faults), evidence)


def _exact_aspects(subject: Subject) -> set[tuple[str, str]]:
    """The moments that equal the Kalman filter's, or those of a forecast that do on average."""
    # A method with a window, such as 4D-Var, is the Kalman filter until that window first moves.
    lag = subject.values.get("lag")
    window = min(lag, _LONGEST_WINDOW) if isinstance(lag, int) else 0
    probes = BASIC.replace(cycles=BASIC.cycles + window), BASIC.with_other_numbers()
    gaps = [gap for probe in probes for gap in Comparison(subject, subject.run(probe)).gaps()]
    # An approximation that is merely close here may be far off elsewhere.
    closest = DOUBLE_ROUNDING / ROUNDING
    loose = set()
    for gap in gaps:
        is_close = gap.excess <= (closest if gap.exact else 1)
        if not (is_close and (gap.exact or gap.method == "predict")):
            loose.add(gap.aspect)
    return {gap.aspect for gap in gaps} - loose


def _symptom(trace: Trace, faults: list[Gap]) -> str:
    """Which moments of which call are wrong, in words."""
    first = faults[0]
    wrong = {gap.moment for gap in faults if (gap.cycle, gap.method) == (first.cycle, first.method)}
    call = "the forecast" if first.method == "predict" else "the analysis"
    call = call if trace.shows_forecast else "a cycle"
    if len(wrong) > 1:
        return f"{call} gives a wrong mean and a wrong covariance"
    other = "mean" if first.moment == "covariance" else "covariance"
    if first.exact and trace.analyses[0].covariance is not None:
        return f"{call} gives a wrong {first.moment}, but the right {other}"
    return f"{call} gives a wrong {first.moment}"
