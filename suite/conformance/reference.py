"""The Kalman filter as named formulas, any of which can be swapped for a variant or a mistake.

Each half cycle starts from the moments that the filter itself showed before it. That pins a fault
to one call, and holds an ensemble to its own sample, free of the noise of earlier cycles.
"""

from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from filterbench.conformance.probes import Probe
from filterbench.conformance.subject import Subject
from filterbench.conformance.traces import Snapshot, Trace
from filterbench.models.covariance import as_covariance
from filterbench.models.numerics.arrays import Array, apply_matrix

Formula = Callable[[Any], Array]
Recipe = tuple[tuple[str, Formula], ...]
"""Changes, in order. Each gets the terms so far, with the right value of its own among them."""


def inverse(matrices: Array) -> Array:
    return np.linalg.pinv(np.where(np.isfinite(matrices), matrices, 0.0))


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
    "F": lambda s: s.probe.step_slope(s.last_mean),
    "Q": lambda s: s.probe.cycle_noise(s.last_mean),
    "forecast": lambda s: s.probe.step(s.last_mean),
    "FPF": lambda s: s.F @ s.Pa @ s.F.mT,
    "Pf": lambda s: s.FPF + s.Q,
}
_ANALYSIS: Mapping[str, Formula] = {
    "P": lambda s: s.prior_covariance,
    "H": lambda s: s.probe.observation_slope(s.prior_mean, s.cycle),
    "R": lambda s: s.probe.sensor(s.cycle)[1],
    "expected": lambda s: _observed_moments(s)[0],
    "d": lambda s: s.y - s.expected,
    "PH": lambda s: _observed_moments(s)[1],
    "HPH": lambda s: _observed_moments(s)[2],
    "S": lambda s: s.HPH + s.R,
    "K": lambda s: s.PH @ inverse(s.S),
    "analysis": lambda s: s.prior_mean + apply_matrix(s.K, s.d),
    "perturbations": lambda s: s.R,
    "kept": lambda s: kept_by(s, s.K),
    "P_after": lambda s: s.kept + s.K @ s.perturbations @ s.K.mT,
}


def kept_by(s: Any, gain: Array) -> Array:
    """(I − KH)P(I − KH)ᵀ, for any gain."""
    return s.P - gain @ s.PH.mT - s.PH @ gain.mT + gain @ s.HPH @ gain.mT


def scaled(term: str, factor: float) -> tuple[str, Formula]:
    return term, lambda s: factor * getattr(s, term)


def inflated(factor: float) -> dict[str, Recipe]:
    """The places at which a filter may multiply its covariance."""
    return {
        "after the analysis": (scaled("P_after", factor),),
        "before the analysis": (scaled("P", factor),),
        "after the forecast": (scaled("Pf", factor),),
        "before the model noise": (scaled("FPF", factor),),
    }


HALF_GAIN: Recipe = (("P_after", lambda s: kept_by(s, s.K / 2)),)


def recipes_of(subject: Subject) -> list[Recipe]:
    """All that count as right for this filter."""
    base = HALF_GAIN if subject.half_gain else ()
    if subject.fixed_inflation == 1:
        return [base]
    return [base + place for place in inflated(subject.fixed_inflation).values()]


class Stage(NamedTuple):
    cycle: int
    method: str
    shown: Snapshot
    mean: Array
    covariance: Array


def stages(
    subject: Subject, trace: Trace, recipe: Recipe = (), anchored: bool = True
) -> Iterator[Stage]:
    """What the filter showed after each call, beside what the recipe gives.

    Unless `anchored`, the recipe runs from the initial law by itself.
    """
    s = SimpleNamespace(probe=trace.probe)

    def evaluate(formulas: Mapping[str, Formula]) -> None:
        for term, formula in formulas.items():
            setattr(s, term, formula(s))
            for changed, change in recipe:
                if changed == term:
                    setattr(s, term, change(s))

    def anchor(shown: Snapshot, mean: Array, covariance: Array) -> tuple[Array, Array]:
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
        gain = covariance @ trace.probe.at(cycle + 1).step_slope(mean).mT @ inverse(spread)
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
