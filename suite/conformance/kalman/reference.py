"""The Kalman filter as named formulas, any of which can be swapped for a variant or a mistake.

Each half cycle starts from the moments that the filter itself showed before it. A fault is then
traced to one call, and an ensemble is compared with its own sample, free of earlier cycles' noise.

A formula takes `s`, a namespace of the terms that are known so far. It holds the keys of the three
tables below, and `probe`, `cycle`, the observation `y`, the last analysis (`last_mean`,
`last_covariance`) and the forecast (`prior_mean`, `prior_covariance`, and any `members`).
"""

from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from filterbench.conformance.matrices import pseudo_inverse
from filterbench.conformance.probing.outputs import FilterOutputs
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.probing.trace import Trace
from filterbench.models.covariance import as_covariance
from filterbench.models.numerics.arrays import Array, apply_matrix

Formula = Callable[[Any], Array]
Edits = tuple[tuple[str, Formula], ...]
"""Pairs of a term and a formula that replaces it. The formula can read the term's right value."""


def _observed_moments(s: Any) -> tuple[Array, Array, Array]:
    """The expected observation, PHᵀ and HPHᵀ: an ensemble's own, if h is not linear."""
    if s.probe.h is None or s.members is None:
        return s.probe.observe(s.prior_mean, s.cycle), s.P @ s.H.mT, s.H @ s.P @ s.H.mT
    shown, observed = s.members, s.probe.observe(s.members.ensemble, s.cycle)
    cross, total = shown.cross(shown.ensemble, observed), shown.cross(observed, observed)
    return shown.average(observed), cross, total


_START: Mapping[str, Formula] = {"m0": lambda s: s.probe.start, "P0": lambda s: s.probe.P0}
_FORECAST: Mapping[str, Formula] = {
    "Pa": lambda s: s.last_covariance,
    "F": lambda s: s.probe.step_jacobian(s.last_mean),
    "Q": lambda s: s.probe.cycle_noise(s.last_mean),
    "forecast": lambda s: s.probe.step(s.last_mean),
    "FPF": lambda s: s.F @ s.Pa @ s.F.mT,
    "Pf": lambda s: s.FPF + s.Q,
}
_ANALYSIS: Mapping[str, Formula] = {
    "P": lambda s: s.prior_covariance,
    "H": lambda s: s.probe.observation_jacobian(s.prior_mean, s.cycle),
    "R": lambda s: s.probe.sensor(s.cycle)[1],
    "expected": lambda s: _observed_moments(s)[0],
    "d": lambda s: s.y - s.expected,
    "PH": lambda s: _observed_moments(s)[1],
    "HPH": lambda s: _observed_moments(s)[2],
    "S": lambda s: s.HPH + s.R,
    "K": lambda s: s.PH @ pseudo_inverse(s.S),
    "analysis": lambda s: s.prior_mean + apply_matrix(s.K, s.d),
    "perturbations": lambda s: s.R,
    "P_kept": lambda s: joseph_term(s, s.K),
    "P_after": lambda s: s.P_kept + s.K @ s.perturbations @ s.K.mT,
}


def joseph_term(s: Any, gain: Array) -> Array:
    """(I − KH)P(I − KH)ᵀ, for any gain."""
    return s.P - gain @ s.PH.mT - s.PH @ gain.mT + gain @ s.HPH @ gain.mT


def scale_term(term: str, factor: float) -> tuple[str, Formula]:
    return term, lambda s: factor * getattr(s, term)


def inflation_edits(factor: float) -> dict[str, Edits]:
    """Edits that multiply the covariance by a factor, by their place in the cycle."""
    return {
        "after the analysis": (scale_term("P_after", factor),),
        "before the analysis": (scale_term("P", factor),),
        "after the forecast": (scale_term("Pf", factor),),
        "before the model noise": (scale_term("FPF", factor),),
    }


HALF_GAIN: Edits = (("P_after", lambda s: joseph_term(s, s.K / 2)),)


def accepted_edits(subject: Subject) -> list[Edits]:
    """The edits that count as right for this filter, given its inflation and its gain."""
    base = HALF_GAIN if subject.half_gain else ()
    if subject.fixed_inflation == 1:
        return [base]
    return [base + place for place in inflation_edits(subject.fixed_inflation).values()]


class Stage(NamedTuple):
    """What the filter showed after one call, and the mean and covariance of the reference."""

    cycle: int
    method: str
    shown: FilterOutputs
    mean: Array
    covariance: Array


def stages(
    subject: Subject, trace: Trace, edits: Edits = (), anchored: bool = True
) -> Iterator[Stage]:
    """What the filter showed after each call, beside the Kalman filter with these edits.

    If `anchored`, each call starts from the filter's own moments. Otherwise the Kalman filter runs
    by itself from the initial law.
    """
    s = SimpleNamespace(probe=trace.probe)

    def evaluate(formulas: Mapping[str, Formula]) -> None:
        for term, formula in formulas.items():
            setattr(s, term, formula(s))
            for changed, change in edits:
                if changed == term:
                    setattr(s, term, change(s))

    def anchor(shown: FilterOutputs, mean: Array, covariance: Array) -> tuple[Array, Array]:
        covariance = (covariance + covariance.mT) / 2  # or rounding grows in a long run
        if not anchored:
            return mean, covariance
        return shown.centre, covariance if shown.covariance is None else shown.covariance

    evaluate(_START)
    mean, covariance = np.broadcast_to(s.m0, trace.forecasts[0].mean.shape), s.P0
    for cycle, forecast in enumerate(trace.forecasts, 1):
        s.cycle, s.probe, s.y = cycle, trace.probe.at(cycle), trace.observations[cycle - 1]
        s.last_mean, s.last_covariance = mean, covariance
        evaluate(_FORECAST)
        yield Stage(cycle, "predict", forecast, s.forecast, s.Pf)
        mean, covariance, s.members = s.forecast, s.Pf, None
        # A particle filter may put off its noise until it knows the observation.
        if subject.has_gain and (forecast.covariance is not None or not forecast.inferred):
            mean, covariance = anchor(forecast, mean, covariance)
            s.members = forecast if anchored and forecast.ensemble is not None else None
        s.prior_mean, s.prior_covariance = mean, covariance
        if s.y.size:
            evaluate(_ANALYSIS)
            analysis = trace.analyses[cycle - 1]
            yield Stage(cycle, "update", analysis, s.analysis, s.P_after)
            mean, covariance = anchor(analysis, s.analysis, s.P_after)


def smoothed_states(subject: Subject, trace: Trace, last: int) -> dict[int, tuple[Array, Array]]:
    """By cycle, the means and covariances given the observations up to the `last` cycle.

    This is the Rauch-Tung-Striebel recursion, on a Kalman filter that runs by itself.
    """
    forecasts: dict[int, tuple[Array, Array]] = {}
    analyses = {}
    for stage in stages(subject, trace, anchored=False):
        analyses[stage.cycle] = stage.mean, stage.covariance
        forecasts.setdefault(stage.cycle, analyses[stage.cycle])
    found = {last: analyses[last]}
    for cycle in range(last - 1, 0, -1):
        (mean, covariance), (ahead, spread) = analyses[cycle], forecasts[cycle + 1]
        gain = (
            covariance @ trace.probe.at(cycle + 1).step_jacobian(mean).mT @ pseudo_inverse(spread)
        )
        later, narrower = found[cycle + 1]
        found[cycle] = (
            mean + apply_matrix(gain, later - ahead),
            covariance + gain @ (narrower - spread) @ gain.mT,
        )
    return found


def posterior_mean(probe: Probe) -> float:
    """Bayes' rule by quadrature, for the first variable of a scalar probe with set observations."""
    assert probe.observations is not None
    mean, spread = probe.step(probe.start)[0], probe.spreads[0]
    offsets = np.linspace(-8, 8, 4001)
    states = (mean + spread * offsets)[:, None]
    expected, noise = probe.h(states) if probe.h else states, probe.sensor(1)[1][:1, :1]
    logs = probe.law.log_density(probe.observations[0, :1], expected, as_covariance(noise, 1))
    return float(softmax(logs - offsets**2 / 2) @ states[:, 0])
