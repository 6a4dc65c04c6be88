"""Holding a filter to the Kalman filter, and each of its outputs to the others."""

import numpy as np

from filterbench.conformance.causes import confirmed_cause, cures
from filterbench.conformance.gaps import Comparison, Gap
from filterbench.conformance.mistakes import USES
from filterbench.conformance.probes import BASIC, Probe
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.tolerances import DOUBLE_ROUNDING, ROUNDING
from filterbench.conformance.traces import Snapshot, Trace
from filterbench.conformance.verdicts import Caution, Crash, Declined, Wrong, apart, crash
from filterbench.twin.blocks import FilterFailure

_FEW_CYCLES = 10
_LONGEST_WINDOW = 50


def run_finite(
    subject: Subject, probe: Probe, replicates: int | None = None, smoothing: bool = False
) -> Trace:
    """The trace, unless the filter raises or turns NaN."""
    try:
        trace = subject.run(probe, replicates, smoothing=smoothing)
    except FilterFailure as failure:
        _look_before(subject, probe, failure.cycle)
        raise crash(failure, probe.feature) from None
    for place, (_, when, shown) in enumerate(trace.snapshots()):
        if not shown.is_finite:
            _look_before(subject, probe, 1 + place // 2 if trace.shows_forecast else 1 + place)
            evidence = f"{condition_of(probe)}this happens {when}"
            raise Crash("the estimate turns NaN or infinite", evidence)
    return trace


def _look_before(subject: Subject, probe: Probe, cycle: int) -> None:
    """A wrong covariance in an earlier cycle may be what broke this one, and says more."""
    if 1 < cycle < _FEW_CYCLES and not subject.on_ocean:
        require_agreement(subject, probe.but(cycles=cycle - 1))


def condition_of(probe: Probe) -> str:
    return f"with {probe.feature}, " if probe.feature else ""


def agrees(subject: Subject, probe: Probe, slack: float = 0.0, only: str = "") -> bool:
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
    """An approximate filter is held to those moments that it gets right on the basic problem."""
    trace = run_finite(subject, probe, replicates)
    comparison = Comparison(subject, trace, slack, floor, only)
    recipe, faults = comparison.nearest()
    if faults and subject.approximate:
        promised = _exact_aspects(subject)
        faults = [gap for gap in faults if gap.aspect in promised]
    if not faults:
        require_consistent_outputs(subject, trace)
        return
    fault = faults[0]
    evidence = condition_of(probe) + fault.describe()
    if probe.cycles >= _FEW_CYCLES:
        raise Wrong(f"it starts right, and is wrong from cycle {fault.cycle}", evidence)
    if mistake := confirmed_cause(comparison, recipe, fault):
        raise Wrong(mistake.cause, evidence, mistake.method, USES[mistake.uses])
    if cured := list(cures(comparison, fault)):
        evidence += f". It is right {', and '.join(cured)}"
    raise Wrong(_symptom(trace, faults), evidence)


def _exact_aspects(subject: Subject) -> set[tuple[str, str]]:
    """The moments that equal the Kalman filter's, or those of a forecast that do on average."""
    # A method with a window, such as 4D-Var, is the Kalman filter until that window first moves.
    lag = subject.values.get("lag")
    window = min(lag, _LONGEST_WINDOW) if isinstance(lag, int) else 0
    probes = BASIC.but(cycles=BASIC.cycles + window), BASIC.varied()
    gaps = [gap for probe in probes for gap in Comparison(subject, subject.run(probe)).gaps()]
    # An approximation that is merely close here may be far off elsewhere.
    closest = DOUBLE_ROUNDING / ROUNDING
    loose = {
        gap.aspect
        for gap in gaps
        if gap.excess > (closest if gap.exact else 1) or not (gap.exact or gap.method == "predict")
    }
    return {gap.aspect for gap in gaps} - loose


def _symptom(trace: Trace, faults: list[Gap]) -> str:
    first = faults[0]
    wrong = {gap.moment for gap in faults if (gap.cycle, gap.method) == (first.cycle, first.method)}
    call = "the forecast" if first.method == "predict" else "the analysis"
    call = call if trace.shows_forecast else "a cycle"
    if len(wrong) > 1:
        return f"{call} gives a wrong mean and a wrong covariance"
    other = "mean" if first.moment == "covariance" else "covariance"
    is_known = first.exact and trace.analyses[0].covariance is not None
    return f"{call} gives a wrong {first.moment}" + (f", but the right {other}" if is_known else "")


def require_consistent_outputs(subject: Subject, trace: Trace) -> None:
    """`mean`, `ensemble`, `covariance_root` and `covariance` must describe one distribution."""
    caution = None
    for method, when, shown in trace.snapshots():
        where = condition_of(trace.probe) + when
        if shown.ensemble is not None:
            _require_own_mean(subject, trace.probe, shown, where)
        if objection := _other_covariance(subject, trace.probe, shown, where):
            # A run reads only the first of them, so one that waits for the analysis does no harm.
            if method == "update" and not subject.approximate:
                raise Wrong(*objection)
            caution = caution or Caution(*objection)
    if caution and not trace.probe.feature:
        raise caution


def _require_own_mean(subject: Subject, probe: Probe, shown: Snapshot, where: str) -> None:
    if subject.kind is Kind.PARTICLE and shown.weights is not None and shown.weights.min() < 0:
        raise Wrong("some weights are negative", f"{where} the least is {shown.weights.min():.3g}")
    errors = (shown.mean - shown.centre) / probe.spreads
    # A random filter may take its mean before it perturbs or resamples.
    if not subject.is_off(errors, exact=subject.kind is Kind.SQUARE_ROOT):
        return
    headline = "`mean` is stale, or for another reason is not the mean of `ensemble`"
    if shown.weights is not None and np.allclose(shown.mean, shown.members.mean(axis=1)):
        headline = "`mean` ignores the weights; take the weighted mean of the particles"
    elif shown.weights is not None and not np.allclose(shown.weights.sum(axis=-1), 1):
        headline = "the weights do not sum to 1; normalise them"
    worst = np.unravel_index(np.abs(errors).argmax(), errors.shape)
    mean, centre = apart(shown.mean[worst], shown.centre[worst])
    raise Wrong(headline, f"{where}, `mean` has {mean} and the ensemble {centre}")


def _other_covariance(
    subject: Subject, probe: Probe, shown: Snapshot, where: str
) -> tuple[str, str] | None:
    (first, scored), *others = list(shown.covariances.items()) or [("", np.zeros(0))]
    for name, other in others:
        errors = (other - scored) / np.outer(probe.spreads, probe.spreads)
        if subject.is_off(errors, slack=subject.fixed_inflation - 1):
            place = np.unravel_index(np.abs(errors.mean(axis=0)).argmax(), errors.shape[1:])
            found, wanted = apart(other.mean(axis=0)[place], scored.mean(axis=0)[place])
            entry = f"entry ({place[0]}, {place[1]})"
            evidence = f"{where}, {entry} is {found} by the one and {wanted} by the other"
            return f"`{name}` and `{first}` give different covariances", evidence
    return None
