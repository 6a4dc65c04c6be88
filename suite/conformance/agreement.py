"""Agreement with the Kalman filter, and the likeliest cause where there is none."""

from collections.abc import Iterable
from contextlib import suppress

from filterbench.conformance.gaps import Gap, gaps
from filterbench.conformance.matching import Judge, fitted_scaling, known_mistake
from filterbench.conformance.mistakes import USES
from filterbench.conformance.probes import (
    BASIC,
    Probe,
    one_observation,
    one_variable,
    without_noise,
)
from filterbench.conformance.reference import Recipe, recipes_of
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Trace
from filterbench.conformance.verdicts import Fragile, NotApplicable, Wrong, crash
from filterbench.models.unsuitable import Unsuitable
from filterbench.twin.blocks import FilterFailure

_PARTS = {
    Kind.DETERMINISTIC: "the update of the covariance (or of its root)",
    Kind.SQUARE_ROOT: "the update of the anomalies (the square root, or the reduced gain)",
    Kind.STOCHASTIC: "the random part of the update (the perturbations, or the redrawn members)",
}


def run_finite(subject: Subject, probe: Probe, replicates: int | None = None) -> Trace:
    """The trace, unless the filter raises or turns NaN."""
    try:
        trace = subject.run(probe, replicates)
    except FilterFailure as failure:
        if failure.cycle == 1 and failure.stage == "update" and not subject.at_sea:
            with suppress(FilterFailure):  # a wrong forecast may be what upset the analysis
                blind = probe.but(cycles=1, missing={1: list(range(probe.size + 1))})
                if departures(subject, subject.run(blind, replicates))[1]:
                    require_agreement(subject, blind)
        raise crash(failure, probe.feature) from None
    for cycle, method, shown in trace.snapshots():
        if not shown.is_finite:
            if 1 < cycle < 10 and not subject.at_sea:  # an earlier cycle may show why
                require_agreement(subject, probe.but(cycles=cycle - 1))
            condition = f"With {probe.feature}, this" if probe.feature else "This"
            raise Wrong(
                f"{method} makes the estimate NaN or infinite; look for the root or the logarithm "
                "of a negative number, or a division by zero",
                f"{condition} happens in cycle {cycle}",
                method,
            )
    return trace


def _judged(found: Iterable[Gap], only: str) -> list[Gap]:
    return [gap for gap in found if only in ("", gap.method)]


def departures(
    subject: Subject, trace: Trace, slack: float = 0.0, floor: float = 0.0, only: str = ""
) -> tuple[Recipe, list[Gap]]:
    """The recipe, of those that are right for it, that the filter is nearest; and its faults.

    `only` names the one method to judge. For the other arguments, see `gaps`.
    """
    found = [
        (recipe, _judged(gaps(subject, trace, recipe, slack, floor), only))
        for recipe in recipes_of(subject)
    ]
    recipe, nearest = min(found, key=lambda pair: sum(gap.misfit for gap in pair[1]))
    return recipe, [gap for gap in nearest if gap.excess > 1]


def agrees(subject: Subject, probe: Probe, slack: float = 0.0, only: str = "") -> bool:
    try:
        return not departures(subject, subject.run(probe), slack, only=only)[1]
    except (Unsuitable, FilterFailure):
        return False


def require_agreement(
    subject: Subject,
    probe: Probe,
    suspect: str = "",
    slack: float = 0.0,
    floor: float = 0.0,
    only: str = "",
    replicates: int | None = None,
) -> None:
    """`suspect` is the cause to give if no known mistake fits, as this probe differs from others.

    An approximate filter is held to those parts of the Kalman filter that it has on the basic
    problem, and is never excused a mistake that nobody makes on purpose.
    """
    trace = run_finite(subject, probe, replicates)
    recipe, faults = departures(subject, trace, slack, floor, only)

    def judge(changes: Recipe) -> list[Gap]:
        return _judged(gaps(subject, trace, changes + recipe, slack, floor), only)

    if faults and subject.approximate:
        faults = _inexcusable(subject, judge, faults)
    if not faults:
        return
    evidence = (f"With {probe.feature}, " if probe.feature else "") + faults[0].describe()
    mistake = None
    if probe.cycles < 10:  # a mistake that short runs have passed is none of the known ones
        mistake = known_mistake(subject, judge, faults)
        if not mistake and (cause := _by_parameters(subject, probe, only, slack)):
            raise Wrong(cause, evidence, faults[0].method)
        mistake = mistake or fitted_scaling(subject, trace, judge, faults)
    if mistake:
        excused = mistake.deliberate and subject.declared_approximate
        raise (Fragile if excused else Wrong)(
            mistake.cause, evidence, mistake.method, USES[mistake.uses]
        )
    if suspect:
        raise Wrong(suspect, evidence, faults[0].method)
    cause, method = _by_elimination(subject, probe, faults)
    raise Wrong(cause, evidence, method)


def require_each(subject: Subject, cases: Iterable[tuple[Probe, str]], slack: float = 0.0) -> None:
    """`require_agreement` on each probe, with its suspect, that the filter does not decline."""
    reasons = []
    for probe, suspect in (listed := list(cases)):
        try:
            require_agreement(subject, probe, suspect, slack)
        except Wrong as wrong:
            if suspect and not wrong.method:  # it raised
                wrong.evidence += f". Most likely {suspect}"
            raise
        except Unsuitable as reason:
            reasons.append(str(reason))
    if len(reasons) == len(listed):
        raise NotApplicable(reasons[0])


def _inexcusable(subject: Subject, judge: Judge, faults: list[Gap]) -> list[Gap]:
    basic = gaps(subject, subject.run(BASIC))
    loose = {gap.aspect for gap in basic if gap.excess > (1e-3 if gap.exact else 1)}
    found = []
    for aspect in dict.fromkeys(gap.aspect for gap in faults):
        own = [gap for gap in faults if gap.aspect == aspect]
        # With nothing but a noisy mean to go by, some mistake always fits.
        mistake = None if subject.kind is Kind.HIDDEN else known_mistake(subject, judge, own)
        gross = max(gap.excess for gap in own) > 3
        if gross and (not mistake.deliberate if mistake else aspect not in loose):
            found += own
    return found


def _by_parameters(subject: Subject, probe: Probe, only: str, slack: float) -> str:
    """The cause, if the fault goes when one parameter is turned off."""
    if subject.kind is Kind.PARTICLE:
        return ""
    for name, value in subject.free_parameters.items():
        counts = type(value) is int
        for off in (1,) if counts else (1.0, 0.0):
            with suppress(Unsuitable, FilterFailure):
                trial = subject.with_values(**{name: off})
                trace = trial.run(probe)
                if value == off or not trace.is_finite:
                    continue
                if departures(trial, trace, slack, only=only)[1]:
                    continue
                cause = (
                    "the iterations count the observations more than once: each must keep the "
                    "forecast's term, and scale its sensitivities and its noise to match"
                    if counts
                    else f"`{name}` is misapplied: it is inverted, or has the wrong sign"
                )
                return f"{cause}; with {name} = {off:g} this check passes"
    return ""


def _by_elimination(subject: Subject, probe: Probe, faults: list[Gap]) -> tuple[str, str]:
    """The cause as far as simpler problems narrow it down, and the method to look in."""
    first = faults[0]
    method, moments = first.method, {g.moment for g in faults if g[:2] == first[:2]}

    def cured(simpler: Probe) -> bool:
        with suppress(Unsuitable, FilterFailure, ValueError):
            return not departures(subject, subject.run(simpler), only=method)[1]
        return False

    weighted = subject.kind is Kind.PARTICLE
    if method == "predict" and all(gap.cycle == 1 for gap in faults) and probe.cycles > 1:
        return "the state at time 0 is not the initial law; later cycles are right", "__init__"
    if first.cycle > 1 and weighted:
        lost = "resampling or its jitter does not keep the weighted mean and covariance"
        return f"the first analysis is right, but the old weights are dropped, or {lost}", method
    if first.cycle > 1 and method == "update" and first.exact:
        kept = "a gain, a covariance or the same random numbers"
        return f"the first cycle is right, so something is wrongly kept from it: {kept}", method
    decisive = first.exact or weighted or method == "predict"
    if decisive and probe.Q.any() and cured(without_noise(probe)):
        cause = (
            "Q or its root is formed or added wrongly"
            if method == "predict"
            else "update misuses Q"
        )
        cause = (
            "the proposal or its weights are wrong" if weighted and method == "update" else cause
        )
        return f"{cause}: without model noise the filter is right", method
    if method == "predict":
        part = f"the forecast of the {'mean' if 'mean' in moments else 'covariance'}"
    elif weighted:
        unused = "the weights are left out of the covariance, or are not the likelihood"
        return unused if moments == {"covariance"} else "the weights are not the likelihood", method
    else:
        part = "the update of the mean" if moments == {"mean"} else "the gain"
        part = _PARTS[subject.kind] if moments == {"covariance"} else part
    single = one_observation(probe)
    if method == "update" and len(probe.sensor(1)[1]) > 1:
        if cured(single):
            serial = "in a serial update each does not see the effect of those before it"
            causes = f"a matrix or its root is transposed, or {serial}"
            return f"{part} is right for one observation but not for several: {causes}", method
        require_agreement(subject, single, only=method)  # whose fault is easier to read
    if cured(one_variable(single)):
        order = "a matrix or its root is transposed, or a product is elementwise or out of order"
        return f"{part} is right for one variable but not for several: {order}", method
    return f"the formula for {part} is wrong, even for a single variable", method
