"""Naming the cause of a fault: a known mistake that reproduces the filter on two probes."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from filterbench.conformance.kalman.comparison import Comparison, Gap
from filterbench.conformance.kalman.mistakes import MISTAKES, SCALINGS, Mistake, Scaling
from filterbench.conformance.kalman.reference import Edits, scale_term
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.restrictions import NO_NOISE, ONE_OBSERVATION, ONE_VARIABLE
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.tolerances import COARSE, DISCRETISATION, STANDARD_ERRORS
from filterbench.conformance.verdicts import NotApplicable
from filterbench.twin.blocks import FilterFailure

# A wrong gain spoils the covariance in a way that depends on how its update is written.
_FORMS: list[Edits] = [
    (),
    (("perturbations", lambda s: s.probe.sensor(s.cycle)[1]),),
    (("P_after", lambda s: s.P - s.K @ s.PH.mT),),
    (("P_after", lambda s: s.P - s.K @ s.S @ s.K.mT),),
    (("P_after", lambda s: s.prior_covariance - s.K @ s.S @ s.K.mT),),
]
_SYMMETRISED: Edits = (
    ("Pf", lambda s: (s.Pf + s.Pf.mT) / 2),
    ("P_after", lambda s: (s.P_after + s.P_after.mT) / 2),
)
_LOG_FACTORS = np.arange(-7.0, 7.5)


class _Evidence:
    """A comparison that has failed, and a second one with other numbers."""

    def __init__(self, first: Comparison, edits: Edits, fault: Gap) -> None:
        self._edits, self.fault, self.subject = edits, fault, first.subject
        self.first = first._replace(only=fault.method)
        second = first.subject.run(
            first.trace.probe.with_other_numbers(), len(first.trace.observations[0])
        )
        self.second = self.first._replace(trace=second)

    def gaps(self, comparison: Comparison, change: Edits) -> list[Gap]:
        found = comparison.gaps(change + self._edits)
        if self.subject.has_gain:
            return found
        return [
            gap for gap in found if gap.cycle <= self.fault.cycle
        ]  # later ones repeat the fault

    def squared_error(self, mistake: Mistake) -> float:
        """Over both probes. It is infinite unless the mistake explains every moment."""
        forms = _FORMS if mistake.method == self.fault.method == "update" else _FORMS[:1]
        if mistake.term in ("P_kept", "perturbations", "P_after", "FPF"):
            forms = [(), _SYMMETRISED]
        for form in forms:
            change = ((mistake.term, mistake.formula), *form)
            # A mistake may not be possible with these shapes.
            with suppress(ValueError, np.linalg.LinAlgError):
                gaps = self.gaps(self.first, change)
                if all(gap.excess <= 1 for gap in gaps):
                    gaps += self.gaps(self.second, change)
                if all(gap.excess <= 1 for gap in gaps):
                    return sum(gap.squared_error for gap in gaps)
        return np.inf

    def fit_factor(self, scaling: Scaling) -> Mistake | None:
        """The factor that best fits the first probe, or None if it is within the noise of 1."""
        from scipy.optimize import minimize_scalar  # it loads slowly, and few checks fail

        def squared_error(power: float) -> float:
            gaps = self.gaps(self.first, (scale_term(scaling.term, np.exp(power)),))
            return sum(g.squared_error for g in gaps if g.aspect == self.fault.aspect)

        coarse = min(_LOG_FACTORS, key=squared_error)
        best = minimize_scalar(
            squared_error, bounds=(coarse - 1, coarse + 1), options={"xatol": 1e-6}
        )
        if abs(best.x) < DISCRETISATION and not self.fault.exact:
            return None
        factor = float(np.exp(best.x))
        shown = float(f"{factor:.{4 if self.fault.exact else 2}g}")
        cause = scaling.cause.format(f"{shown:g}") + self._meaning(factor)
        return Mistake(cause, *scale_term(scaling.term, factor), scaling.uses)

    def _meaning(self, factor: float) -> str:
        """What the factor, or its inverse, equals in terms of the ensemble's size."""
        members = self.first.trace.members or self.subject.working_size
        if not (members and self.subject.has_gain):
            return ""
        usual = {members - 1.0: "N − 1", (members - 1) ** 0.5: "√(N − 1)"}
        meanings = {
            value: f"a factor {name} is missing or doubled" for value, name in usual.items()
        }
        if self.fault.exact:
            confused = "something divides by N for N − 1, or the reverse (if meant, set ddof = 0)"
            meanings |= {(members / (members - 1)) ** power: confused for power in (0.5, 1, 2)}
        tolerance = COARSE / members if self.fault.exact else DISCRETISATION
        for value, meaning in meanings.items():
            if abs(abs(np.log(factor)) - np.log(value)) < tolerance:
                return f": {meaning}"
        return ""


def confirmed_cause(comparison: Comparison, edits: Edits, fault: Gap) -> Mistake | None:
    """The usual mistake or wrong factor, if there is one, that also predicts a second probe."""
    try:
        evidence = _Evidence(comparison, edits, fault)
    except (NotApplicable, FilterFailure):
        return None
    candidates = [(evidence.squared_error(mistake), mistake) for mistake in MISTAKES]
    if not (fault.exact and any(np.isfinite(squared_error) for squared_error, _ in candidates)):
        # A fitted factor has a degree of freedom more, and must win by a clear margin.
        fitted = [evidence.fit_factor(each) for each in SCALINGS if fault.exact or each.is_distinct]
        candidates += [
            (evidence.squared_error(mistake) + 1, mistake) for mistake in fitted if mistake
        ]
    (least, best), (next_least, _), *_ = sorted(candidates, key=lambda pair: round(pair[0], 3))
    # A squared error of 1 is STANDARD_ERRORS² in χ². Within the noise, two causes may both fit.
    if np.isinf(least) or not (fault.exact or next_least - least > 1 / STANDARD_ERRORS):
        return None
    is_sampled = comparison.subject.kind is not Kind.DETERMINISTIC
    return best._replace(cause=best.in_ensemble) if is_sampled and best.in_ensemble else best


def passing_simplifications(comparison: Comparison, fault: Gap) -> Iterator[str]:
    """In words, the simpler problems and the values of parameters with which the fault goes."""
    subject, probe = comparison.subject, comparison.trace.probe

    def is_right(trial: Subject, simpler: Probe) -> bool:
        try:
            trace = trial.run(simpler)
        except (NotApplicable, FilterFailure):
            return False
        return not comparison._replace(subject=trial, trace=trace, only=fault.method).faults()

    if fault.cycle > 1:
        yield "in the first cycle"
    for restriction in (NO_NOISE, ONE_OBSERVATION, ONE_VARIABLE):
        if is_right(subject, restriction.apply(probe)):
            yield restriction.description
    for name, value in subject.free_parameters.items():
        for off in (type(value)(1), type(value)(0)):
            if off != value and is_right(subject.with_values(**{name: off}), probe):
                yield f"with {name} = {off}"
                break
