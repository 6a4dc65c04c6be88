"""Inflation, relaxation and forgetting, which the other checks turn off."""

from functools import partial

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.requirements import require_mean_unmoved
from filterbench.conformance.classification.measurements import response, variance_growth
from filterbench.conformance.kalman.agreement import run_finite
from filterbench.conformance.kalman.comparison import Comparison
from filterbench.conformance.kalman.reference import HALF_GAIN, Edits, inflation_edits, scale_term
from filterbench.conformance.probing.problems import ANALYSIS_ONLY, BASIC, EYE, UNINFORMATIVE, H, R
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import Caution, Wrong, format_pair, on_each, require

_AGREED_PLACES = {"inflation": "after the analysis", "prior_inflation": "before the analysis"}
# Far from zero and precisely observed, so that a wrong centre or a wrong place shows.
_DISTANT = BASIC.replace(sensors=((H, R / 8),)).shift_origin(40.0)
_PRECISE = ANALYSIS_ONLY.replace(sensors=((EYE, ROUNDING / 10 * BASIC.P0),), innovation_size=100.0)


@check("kalman-filter", "sample-gain", approximate=False)
def inflation(subject: Subject) -> None:
    """What widens the spread leaves the mean alone, and does so as a known method does."""
    require(subject.has_gain, "it has no gain for inflation to act on")
    named = [name for name in _AGREED_PLACES if isinstance(subject.values.get(name), float | int)]
    require(subject.widening or named, "it has no parameter that inflates")
    require(np.isfinite(variance_growth(subject)), "it reports no uncertainty")
    tests = [partial(_require_widening, subject, name) for name in subject.widening]
    tests += [partial(_require_agreed_meaning, subject, name) for name in named]
    on_each(tests, lambda test: test())


def _require_widening(plain: Subject, name: str) -> None:
    value = plain.widening[name].active
    active, setting = plain.with_values(**{name: value}), f"{name} = {value}"
    factor = variance_growth(active) / variance_growth(plain)
    headline = f"`{name}` moves the mean, and should act only on deviations from it"
    try:
        require_mean_unmoved(active, _DISTANT.replace(setting), headline)
        _require_full_gain(active, headline, setting)
        if abs(factor - 1) < ROUNDING / 10:
            _require_relaxation(plain, active, name)
        elif _is_proportional(active):
            _inflation_stage(active, name, factor)
    except Wrong as wrong:
        # A value that the user has not chosen may ask for another method, such as a damped gain.
        if value != plain.values[name] and not factor > 1 + ROUNDING:
            raise Caution(wrong.headline, wrong.evidence) from None
        raise


def _require_full_gain(active: Subject, headline: str, setting: str) -> None:
    """However P or R is scaled, the mean meets an observation that is nearly exact."""
    found = response(active, _PRECISE)
    is_whole = found.trace.probe.quantities <= found.trace.probe.size
    if is_whole and abs(found.shares[0] - 1) > COARSE:
        evidence = (
            f"with {setting}, it goes {found.shares[0]:.3g} of the way to an exact observation"
        )
        raise Wrong(headline, evidence)


def _is_proportional(subject: Subject) -> bool:
    """Unlike additive inflation, it widens each cycle by the same factor."""
    first, second, third = (
        s.variances for s in subject.run(UNINFORMATIVE.replace(cycles=3), 1).analyses
    )
    return bool(np.allclose(third / second, second / first, rtol=ROUNDING / 10))


def _inflation_stage(active: Subject, name: str, factor: float) -> str:
    """Where in the cycle the covariance is multiplied by the factor."""
    base = HALF_GAIN if active.half_gain else ()
    comparison = Comparison(active, run_finite(active, _DISTANT))
    worst = {
        place: max(comparison.gaps(base + edits), key=lambda gap: gap.excess)
        for place, edits in inflation_edits(factor).items()
    }
    place = min(worst, key=lambda key: worst[key].excess)
    if worst[place].excess > 1:
        raise Wrong(
            f"`{name}` widens the spread, but the analysis is not that of an inflated covariance",
            f"with {name} = {active.changes[name]}, {worst[place].describe()}",
        )
    return place


def _require_relaxation(plain: Subject, active: Subject, name: str) -> None:
    """With the gain as it was, the spread lies between the analysis's and the forecast's."""
    if plain.generator == "unseeded":
        return
    without, relaxed = (run_finite(each, _DISTANT.replace(cycles=1), 2) for each in (plain, active))
    if np.abs(without.shift - relaxed.shift).max() > ROUNDING:
        return  # it scales R
    prior, analysis, found = without.forecasts[0], without.analyses[0], relaxed.analyses[0]
    share = abs(plain.widening[name].active - plain.widening[name].neutral)
    if prior.ensemble is None or not 0 < share < 1:
        return
    blend = share * prior.members + (1 - share) * analysis.members
    forms = [
        (share * np.sqrt(prior.variances) + (1 - share) * np.sqrt(analysis.variances)) ** 2,
        share * prior.variances + (1 - share) * analysis.variances,
        analysis.cross(blend, blend).diagonal(0, 1, 2),
    ]
    if min(np.abs(found.variances / form - 1).max() for form in forms) > COARSE:
        shown, wanted = format_pair(found.variances[0, 0] ** 0.5, forms[0][0, 0] ** 0.5)
        is_beyond = (found.variances > (1 + COARSE) * prior.variances).any()
        verdict = Wrong if is_beyond else Caution
        raise verdict(
            f"`{name}` is no known relaxation to the prior, such as σ = ασᶠ + (1 − α)σᵃ",
            f"with {name} = {active.changes[name]} the spread is {shown}, not {wanted}",
        )


def _require_agreed_meaning(subject: Subject, name: str) -> None:
    """Warn if a parameter has the name of one of ours, but another meaning."""
    advice = "as a stand-in it would inherit a value that was tuned for our meaning"
    active = subject.with_values(**{name: 1.5})
    widens = np.sqrt(variance_growth(active) / variance_growth(subject))
    if not abs(widens - 1.5) < COARSE:
        headline = f"`{name}` is not the factor on the anomalies that ours is"
        raise Caution(headline, f"at 1.5 it widens the spread {widens:.4g} times, so {advice}")
    try:
        place = _inflation_stage(active, name, widens**2)
    except Wrong as wrong:
        raise Caution(wrong.headline, wrong.evidence) from None
    if (place == "after the analysis") != (name == "inflation"):
        raise Caution(f"`{name}` acts {place}, and ours acts {_AGREED_PLACES[name]}", advice)


@check("kalman-filter", "inflation", approximate=False)
def forgetting(subject: Subject) -> None:
    """`forgetting` follows one of Pham's two forms: ρR in the gain alone, or Pᶠ/ρ."""
    require("forgetting" in subject.values, "it has no parameter `forgetting`")
    rho, headline = 0.4, "`forgetting` is neither of Pham's forms: ρR in the gain alone, or Pᶠ/ρ"
    try:
        comparison = Comparison(subject, run_finite(subject.with_values(forgetting=rho), BASIC))
    except Wrong as wrong:
        raise Caution(headline, wrong.headline) from None
    in_gain: Edits = (scale_term("R", rho), scale_term("perturbations", 1 / rho))
    if not any(map(comparison.fits, [in_gain, *inflation_edits(1 / rho).values()])):
        worst = max(comparison.gaps(in_gain), key=lambda gap: gap.excess)
        raise Caution(headline, f"with ρ = {rho}, {worst.describe('the first form')}")
