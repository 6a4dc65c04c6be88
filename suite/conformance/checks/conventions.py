"""Inflation and forgetting, which the other checks turn off."""

import numpy as np

from filterbench.conformance.agreement import run_finite
from filterbench.conformance.checks.basics import require_rest
from filterbench.conformance.checks.record import check
from filterbench.conformance.gaps import gaps
from filterbench.conformance.measures import BLIND, FAR, growth
from filterbench.conformance.probes import BASIC, STILL, H, R
from filterbench.conformance.reference import HALF_GAIN, Recipe, inflated, scaled
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.verdicts import Fragile, Wrong, apart, require

_FACTOR = 1.5
_PLACES = {"inflation": "after the analysis", "prior_inflation": "before the analysis"}
# Far from zero and precisely observed, so that a wrong centre or a wrong place shows.
_ORIGIN = np.array([40.0, -30.0, 20.0])
_DISTANT = BASIC.but(sensors=((H, R / 8),)).moved_by(_ORIGIN)


@check("kalman-filter", "sample-gain")
def inflation(subject: Subject) -> None:
    """Inflation multiplies the anomalies, and leaves the mean alone."""
    names = [name for name in subject.widening if name != "forgetting"]
    require(names and subject.kind is not Kind.PARTICLE, "it has no parameter that inflates")
    require(subject.run(STILL, 1).analyses[0].covariance is not None, "it reports no uncertainty")
    warning = None
    for name in names:
        value, off = subject.values[name], subject.widening[name]
        multiplies = off == 1 and off is not True and value >= 1
        active = subject.with_values(**{name: _FACTOR if multiplies else value})
        setting = f"{name} = {active.plain[name]:g}"
        off_centre = f"`{name}` moves the mean; apply it to deviations from the current mean"
        # Precise observations can blow up an approximate scheme, such as Euler's in pseudo-time.
        probe = BASIC.moved_by(_ORIGIN) if subject.approximate else _DISTANT
        require_rest(active, probe.but(setting, cycles=2), off_centre)
        factor = growth(active) / growth(subject)
        if multiplies:
            _require_factor(name, factor, setting)
        if subject.approximate:
            continue
        if abs(factor - 1) < 1e-4:
            _require_relaxation(subject, active, name)
        elif off == 1 or _is_proportional(active):
            warning = _require_place(active, name, factor, setting, off_centre) or warning
    if warning:
        raise warning


def _is_proportional(subject: Subject) -> bool:
    """Unlike additive inflation, it widens each cycle by the same factor."""
    spreads = [shown.variances for shown in subject.run(BLIND.but(cycles=3), 1).analyses]
    return bool(np.allclose(spreads[2] / spreads[1], spreads[1] / spreads[0], rtol=1e-4))


def _require_factor(name: str, factor: float, setting: str) -> None:
    power = np.log(factor) / np.log(_FACTOR)
    if abs(power - 2) < 0.02 or (name not in _PLACES and abs(power - 1) < 0.02):
        return
    causes = {
        0: "has no effect on the anomalies",
        1: "multiplies the covariance; it must multiply the anomalies (standard deviations)",
        4: "is applied twice, or squared; it must multiply the anomalies once",
    }
    other = "shrinks the anomalies" if power < 0 else "must multiply the anomalies"
    cause = next((text for size, text in causes.items() if abs(power - size) < 0.02), other)
    evidence = f"With {setting}, a cycle widens the spread {np.sqrt(factor):.4g} times"
    raise Wrong(f"`{name}` {cause}", evidence, "update")


def _require_place(
    subject: Subject, name: str, factor: float, setting: str, off_centre: str
) -> Fragile | None:
    base = HALF_GAIN if subject.half_gain else ()
    trace = run_finite(subject, _DISTANT)
    found = {
        place: max(gaps(subject, trace, base + recipe), key=lambda gap: gap.excess)
        for place, recipe in inflated(factor).items()
    }
    place = min(found, key=lambda key: found[key].excess)
    if found[place].excess > 1:
        cause = f"`{name}` is neither an inflation of X and HX alike, nor a relaxation to the prior"
        if found["after the analysis"].moment == "mean" and _spread_fits(subject, factor):
            cause = off_centre
        raise Wrong(cause, f"With {setting}, {found[place].describe()}", "update")
    if name in _PLACES and (place == "after the analysis") != (name == "inflation"):
        return Fragile(
            f"`{name}` acts {place}, and ours acts {_PLACES[name]}",
            "As a stand-in it would inherit a value that was tuned for the other place",
        )
    return None


def _spread_fits(subject: Subject, factor: float) -> bool:
    base = HALF_GAIN if subject.half_gain else ()
    found = gaps(subject, subject.run(_DISTANT), base + inflated(factor)["after the analysis"])
    return all(gap.excess <= 1 for gap in found if gap.moment == "covariance")


def _require_relaxation(plain: Subject, active: Subject, name: str) -> None:
    """Relaxation to the prior: of the spread, of the variance, or of each anomaly."""
    if plain.generator == "unseeded" or plain.kind is Kind.DETERMINISTIC:
        return
    without, relaxed = (run_finite(each, _DISTANT.but(cycles=1), 2) for each in (plain, active))
    if np.abs(without.shift - relaxed.shift).max() > 1e-3:
        far = [each.run(STILL.but(surprise=FAR), 2).analyses[0] for each in (plain, active)]
        if np.abs(far[0].mean - far[1].mean).max() < 0.01 * FAR:  # the gain is the same
            raise Wrong(f"`{name}` moves the mean; apply it to the anomalies", method="update")
        return
    prior, analysis = without.forecasts[0], without.analyses[0]
    if prior.ensemble is None or analysis.ensemble is None or plain.values[name] is True:
        return
    share = abs(plain.values[name] - plain.widening[name])
    blend = share * prior.ensemble + (1 - share) * analysis.ensemble
    forms = [
        (share * np.sqrt(prior.variances) + (1 - share) * np.sqrt(analysis.variances)) ** 2,
        share * prior.variances + (1 - share) * analysis.variances,
        analysis.cross(blend, blend).diagonal(0, 1, 2),
    ]
    found = relaxed.analyses[0].variances
    if min(np.abs(found / form - 1).max() for form in forms) > 0.02:
        shown, wanted = apart(found[0, 0] ** 0.5, forms[0][0, 0] ** 0.5)
        raise Wrong(
            f"`{name}` does not relax the spread to the prior's: σ = ασᶠ + (1 − α)σᵃ",
            f"With {name} = {plain.values[name]:g} the spread is {shown}, not {wanted}",
            "update",
        )


@check("kalman-filter")
def forgetting(subject: Subject) -> None:
    """`forgetting` follows one of Pham's two forms: ρR in the gain alone, or Pᶠ/ρ."""
    require("forgetting" in subject.widening, "it has no parameter `forgetting`")
    require(not subject.approximate, "it declares itself approximate")
    rho = 0.4
    trace = run_finite(subject.with_values(forgetting=rho), BASIC)
    in_gain: Recipe = (scaled("R", rho), scaled("perturbations", 1 / rho))
    forms = [in_gain, *(recipe for place, recipe in inflated(1 / rho).items())]
    worst = [max(gaps(subject, trace, form), key=lambda gap: gap.excess) for form in forms]
    if all(gap.excess > 1 for gap in worst):
        raise Wrong(
            "`forgetting` is neither form: either only the gain takes ρR while the perturbations "
            "keep R, or the forecast covariance is divided by ρ",
            f"With ρ = {rho}, {worst[0].describe('the first form')}",
            "update",
        )
