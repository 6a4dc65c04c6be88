"""Finding the usual mistake, or the wrong factor, that reproduces what a filter did."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from filterbench.conformance.gaps import Gap
from filterbench.conformance.mistakes import MISTAKES, SCALINGS, Mistake, Scaling
from filterbench.conformance.reference import Recipe, scaled
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Trace

Judge = Callable[[Recipe], list[Gap]]
_MEANS = ("forecast", "analysis", "expected")
_SYMMETRISED: Recipe = (
    ("Pf", lambda s: (s.Pf + s.Pf.mT) / 2),
    ("P_after", lambda s: (s.P_after + s.P_after.mT) / 2),
)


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


def known_mistake(subject: Subject, judge: Judge, faults: list[Gap]) -> Mistake | None:
    fits = [
        (_fit(subject, judge, faults, ((mistake.term, mistake.formula), *after)), mistake)
        for mistake in MISTAKES
        for after in ((), _SYMMETRISED)[: 1 + (mistake.term in ("FPF", "kept", "P_after"))]
    ]
    matching = [(round(misfit, 3), m) for (explains, misfit), m in fits if explains]
    if not matching:
        return None
    best = min(matching, key=lambda pair: pair[0])[1]
    sampled = subject.kind is not Kind.DETERMINISTIC
    return best._replace(cause=best.in_ensemble) if sampled and best.in_ensemble else best


def fitted_scaling(
    subject: Subject, trace: Trace, judge: Judge, faults: list[Gap]
) -> Mistake | None:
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
        # Near 1, or on the mean alone, a factor can be made to fit any noisy departure.
        telling = faults[0].exact or (abs(best.x) > 0.2 and scaling.term not in _MEANS)
        if telling and fitted(best.x)[0]:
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
    elif subject.kind is Kind.DETERMINISTIC and trace.model_runs >= 2 * trace.probe.size:
        return ": the spread of the sigma points does not match their weights"
    usual.setdefault(2.0, "a term is counted twice, or a ½ is lost")
    for value, meaning in usual.items():
        if abs(abs(np.log(factor)) - np.log(value)) < tolerance:
            return f": {meaning}"
    return ""
