"""Agreement with the Kalman filter, and the likeliest cause where there is none."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from filterbench.conformance.gaps import Gap, gaps
from filterbench.conformance.mistakes import MISTAKES, SCALINGS, USES, Mistake, Scaling
from filterbench.conformance.probes import (
    BASIC,
    Probe,
    one_observation,
    one_variable,
    without_noise,
)
from filterbench.conformance.reference import Recipe, recipes_of, scaled
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Trace
from filterbench.conformance.verdicts import Fragile, NotApplicable, Wrong, crash
from filterbench.models.errors import Unsuitable
from filterbench.twin.blocks import FilterFailure

Judge = Callable[[Recipe], list[Gap]]
_SYMMETRISED: Recipe = (
    ("Pf", lambda s: (s.Pf + s.Pf.mT) / 2),
    ("P_after", lambda s: (s.P_after + s.P_after.mT) / 2),
)


def run_finite(subject: Subject, probe: Probe, replicates: int | None = None) -> Trace:
    """The trace, unless the filter raises or turns NaN."""
    try:
        trace = subject.run(probe, replicates)
    except FilterFailure as failure:
        raise crash(failure, probe.feature) from None
    for cycle, method, shown in trace.snapshots():
        spread = 0.0 if subject.at_sea or shown.covariance is None else shown.covariance
        if not (np.isfinite(shown.mean).all() and np.isfinite(spread).all()):
            if cycle > 1:  # an earlier cycle may show why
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


def agrees(subject: Subject, probe: Probe, slack: float = 0.0) -> bool:
    try:
        return not departures(subject, subject.run(probe), slack)[1]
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
        mistake = _known_mistake(subject, judge, faults) or _scaling(subject, trace, judge, faults)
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
        mistake = None if subject.kind is Kind.HIDDEN else _known_mistake(subject, judge, own)
        gross = max(gap.excess for gap in own) > 3
        if gross and (not mistake.deliberate if mistake else aspect not in loose):
            found += own
    return found


def _fit(subject: Subject, judge: Judge, faults: list[Gap], change: Recipe) -> tuple[bool, float]:
    """Whether a change explains the first fault in every cycle, and how well it fits in all.

    A wrong gain spoils the covariance in a way that depends on the form of its update, so where
    the mean is at fault the covariance only breaks ties.
    """
    try:
        found = judge(change)
    except (ValueError, np.linalg.LinAlgError):  # it cannot be made on this problem
        return False, np.inf
    first = faults[0]
    own = [gap for gap in found if gap.aspect == first.aspect]
    if not first.exact:
        own = [
            gap for gap in found if gap.method == first.method and not subject.approximate
        ] or own
    if subject.kind is Kind.PARTICLE:  # what it shows need not be what it carries on
        own = [gap for gap in own if gap.cycle <= first.cycle]
    return all(gap.excess <= 1 for gap in own), sum(gap.misfit for gap in own)


def _known_mistake(subject: Subject, judge: Judge, faults: list[Gap]) -> Mistake | None:
    fits = [
        (_fit(subject, judge, faults, ((mistake.term, mistake.formula), *after)), mistake)
        for mistake in MISTAKES
        for after in ((), _SYMMETRISED)[: 1 + (mistake.term in ("FPF", "kept", "P_after"))]
    ]
    matching = [(round(misfit, 3), m) for (explains, misfit), m in fits if explains]
    return min(matching, key=lambda pair: pair[0])[1] if matching else None


def _scaling(subject: Subject, trace: Trace, judge: Judge, faults: list[Gap]) -> Mistake | None:
    def fit(scaling: Scaling, power: float) -> tuple[bool, float]:
        return _fit(subject, judge, faults, (scaled(scaling.term, float(np.exp(power))),))

    matching = []
    for scaling in SCALINGS:
        fitted = partial(fit, scaling)
        coarse = min(np.arange(-7.0, 7.5), key=lambda power: fitted(power)[1])
        best = minimize_scalar(
            lambda power: fitted(power)[1],  # noqa: B023
            bounds=(coarse - 1, coarse + 1),
            options={"xatol": 1e-6},
        )
        if fitted(best.x)[0]:
            matching.append((round(best.fun, 2), float(np.exp(best.x)), scaling))
    if not matching:
        return None
    _, factor, scaling = min(matching, key=lambda match: match[0])
    cause = scaling.cause.format(f"{float(f'{factor:.{4 if faults[0].exact else 2}g}'):g}")
    cause += _meaning(subject, trace, factor, 0.002 if faults[0].exact else 0.15)
    return Mistake(cause, *scaled(scaling.term, factor), scaling.uses)


def _meaning(subject: Subject, trace: Trace, factor: float, tolerance: float) -> str:
    """What usually gives such a factor, or its inverse."""
    usual = {}
    if subject.kind is Kind.PARTICLE:
        usual[2.0] = "the ½ in the log-likelihood −½dᵀR⁻¹d is lost or doubled"
    elif members := trace.members or subject.working_size:
        ratio = members / (members - 1)
        confused = "something divides by N for N − 1, or the reverse (if on purpose, set ddof = 0)"
        usual = {members - 1.0: "a factor N − 1 is missing or doubled"}
        usual[(members - 1) ** 0.5] = "√(N − 1) and N − 1 are confused"
        if tolerance < ratio - 1:
            usual |= dict.fromkeys((ratio, ratio**2, ratio**0.5), confused)
    elif subject.kind is Kind.DETERMINISTIC:
        size = trace.probe.size
        weights = "the spread of the sigma points does not match their weights"
        usual = dict.fromkeys((size, size**2, (2 * size + 1) / (2 * size), 1 + 1 / size), weights)
    usual.setdefault(2.0, "a term is counted twice, or a ½ is lost")
    for value, meaning in usual.items():
        if abs(abs(np.log(factor)) - np.log(value)) < tolerance:
            return f": {meaning}"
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
    if first.cycle > 1 and method == "update":
        kept = "a gain, a covariance or the same random numbers"
        return f"the first cycle is right, so something is wrongly kept from it: {kept}", method
    if probe.Q.any() and cured(without_noise(probe)):
        cause = "the model noise is added wrongly" if method == "predict" else "update misuses Q"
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
        part = _analysis_part(subject, moments)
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


def _analysis_part(subject: Subject, moments: set[str]) -> str:
    if moments != {"covariance"}:
        return "the update of the mean" if moments == {"mean"} else "the gain"
    return {
        Kind.SQUARE_ROOT: "the update of the anomalies (the square root, or the reduced gain)",
        Kind.STOCHASTIC: "the perturbation of the observations",
    }.get(subject.kind, "the update of the covariance")
