"""What holds for every filter, however approximate."""

import numpy as np

from filterbench.conformance.agreement import (
    condition_of,
    require_agreement,
    require_consistent_outputs,
    run_finite,
)
from filterbench.conformance.checks.definition import check
from filterbench.conformance.inference import (
    is_random,
    sets_size,
    weights_or_copies,
)
from filterbench.conformance.measures import growth, response
from filterbench.conformance.probes import BASIC, BLIND, STILL, H, Probe, R
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.tolerances import COARSE, DOUBLE_ROUNDING, GROSS, ROUNDING
from filterbench.conformance.verdicts import Wrong, apart, require
from filterbench.filters.baselines import Climatology, FreeRun
from filterbench.spec.user_code.shapes import reads_record

_DRIFT = 10.0


@check(any_model=True)
def protocol(subject: Subject) -> None:
    """It runs, leaves its inputs alone, and all that it shows describes one distribution."""
    require_consistent_outputs(subject, run_finite(subject, BASIC))


@check("protocol")
def traits(subject: Subject) -> None:
    """It behaves as it declares."""
    declared, as_given = subject.declared, subject.as_given().but(working_size=None)
    require(declared.family or declared.size_parameter or declared.neutral, "it declares none")
    if declared.family == "kalman" and is_random(subject):
        raise Wrong('it declares family = "kalman", but its result depends on random numbers')
    if declared.family in ("ensemble", "particle") and subject.kind is Kind.DETERMINISTIC:
        raise Wrong(f'it declares family = "{declared.family}", but draws no random numbers')
    if declared.family == "ensemble" and weights_or_copies(subject):
        raise Wrong('it declares family = "ensemble", but weights or copies its members')
    if declared.size_parameter and not sets_size(as_given, declared.size_parameter):
        raise Wrong(f"`{declared.size_parameter}` is declared as the size, but does not set it")
    if declared.neutral and subject.has_gain and not subject.approximate:
        factor = growth(subject) / subject.fixed_inflation
        if abs(factor - 1) > COARSE:
            evidence = f"with them a cycle without information widens it {factor**0.5:.4g} times"
            raise Wrong("the values in `neutral` do not leave the spread alone", evidence)


@check("protocol", any_model=True)
def drift(subject: Subject) -> None:
    """Under a model that only drifts, x → x + 10, the forecast mean moves too."""
    probe = BLIND.but("a control term", drift=_DRIFT)
    trace = run_finite(subject, probe)
    require(trace.model_runs or not subject.approximate, "it never runs the model")
    start = trace.analyses[0].mean
    wanted, spreads = trace.probe.step(start), trace.probe.spreads
    before, after = (shown[1].mean for shown in (trace.forecasts, trace.analyses))
    found = before if subject.shows_forecast else after
    if not subject.is_off((found - wanted) / spreads, slack=GROSS):
        return
    evidence = f"under x → x + {_DRIFT:g}, the mean moves by {(found - start).mean():.3g}"
    if not subject.is_off((after - wanted) / spreads, slack=GROSS):
        raise Wrong(
            "the forecast happens in update, and not in predict. Move it to predict, or make the "
            "two one method, step(observation), whose array is empty if nothing was observed",
            f"{evidence} in predict, and by {(after - before).mean():.3g} in update",
        )
    if not (subject.approximate or subject.on_ocean):
        require_agreement(subject, BASIC.but(probe.feature, drift=_DRIFT))  # to name the cause
    raise Wrong("the forecast does not carry the mean through the model", evidence)


def require_analysis(subject: Subject) -> None:
    is_baseline = subject.factory in (Climatology, FreeRun)
    require(not is_baseline, "it is a baseline, which ignores the observations by design")


@check("protocol", any_model=True)
def observations(subject: Subject) -> None:
    """The analysis moves the mean towards the observations, and uses each of them."""
    require_analysis(subject)
    share = _share(subject, BASIC)
    if not share:
        evidence = "whatever is observed, the mean comes out the same"
        raise Wrong("the analysis ignores the observations", evidence)
    if not 0 < share < 2:
        if not subject.on_ocean:
            require_agreement(subject, BASIC)  # to name the cause
        how = "moves away from" if share < 0 else "overshoots"
        evidence = f"it moves by {share:.3g} of an innovation, where 1 would reach it"
        raise Wrong(f"the mean {how} the observations", evidence)
    if subject.kind is Kind.PARTICLE and not _share(subject, BASIC.but(sensors=((H, 8 * R),))):
        evidence = "sharp ones do move it, so it may follow only the resampling, not the weights"
        raise Wrong("weak observations do not move the mean", evidence)
    count = subject.adapted(BASIC).quantities
    for place in range(count) if subject.has_gain and not subject.on_ocean else ():
        if not _share(subject, subject.adapted(BASIC).but(surprise=np.eye(count)[place])):
            evidence = "its value makes no difference to the mean"
            raise Wrong(f"observation {place} of {count} is ignored", evidence)


def _share(subject: Subject, probe: Probe) -> float:
    """Of an innovation, by which the observed mean follows it; 0 if it does so only by chance."""
    is_paired = subject.has_gain and subject.generator != "unseeded"
    run_finite(subject, probe.but(cycles=1), 1)
    shares = response(subject, probe, 2 if is_paired else None).shares
    noise = 0 if is_paired else 3 * shares.std() / np.sqrt(len(shares))
    return float(shares.mean()) if abs(shares.mean()) > DOUBLE_ROUNDING + noise else 0.0


def require_rest(subject: Subject, probe: Probe, headline: str) -> None:
    """That observations which equal their forecast leave the mean alone."""
    trace = run_finite(subject, probe.but(surprise=0.0))
    is_exact = subject.kind is Kind.SQUARE_ROOT and subject.shows_forecast
    slack = COARSE if probe.f or probe.h else 0.0
    for cycle, (before, after) in enumerate(zip(trace.forecasts, trace.analyses, strict=True), 1):
        errors = (after.mean - before.mean) / trace.probe.spreads
        if subject.is_off(errors, is_exact, slack):
            worst = np.unravel_index(np.abs(errors).argmax(), errors.shape)
            start, end = apart(before.mean[worst], after.mean[worst])
            evidence = (
                f"{condition_of(probe)}a zero innovation moves variable {worst[1]} from {start} "
                f"to {end} in cycle {cycle}"
            )
            raise Wrong(headline, evidence)


@check("observations", "drift", any_model=True)
def zero_innovation(subject: Subject) -> None:
    """Observations that equal their forecast, or say nothing, leave the mean alone."""
    require(not subject.shrinks, "it declares itself approximate, and draws the mean towards zero")
    if subject.shows_ensemble and subject.has_gain:
        _require_centred_anomalies(subject)
    # A cloud of particles is symmetric only before any resampling.
    probe = BASIC.but(cycles=1) if subject.kind is Kind.PARTICLE else BASIC
    headline = "the mean moves although the observations equal their forecast"
    try:
        require_rest(subject, probe.but(missing={2: [0]}) if subject.on_ocean else probe, headline)
    except Wrong:
        if not subject.on_ocean:
            require_agreement(subject, BASIC)  # to name the cause
        raise


def _require_centred_anomalies(subject: Subject) -> None:
    """A transform that mixes the mean into the anomalies keeps their sum of squares."""
    trace = run_finite(subject, BLIND.but(cycles=1), 2)
    before, after = trace.forecasts[0], trace.analyses[0]
    if before.ensemble is None:
        return
    moved = np.abs(after.centre - before.centre) / np.sqrt(before.variances)
    old, new = (((s.members - before.centre[:, None]) ** 2).sum(axis=1) for s in (before, after))
    if moved.max() < COARSE or np.ptp(new / old) > ROUNDING:
        return
    # A factor on the whole state would move it further from a distant origin.
    if np.allclose(
        subject.run(BLIND.but(cycles=1).moved_by(300.0), 2).shift, trace.shift, atol=COARSE
    ):
        raise Wrong(
            "the transform turns the anomalies so that they no longer sum to zero; take the "
            "symmetric square root, and let any rotation keep the mean",
            f"observations that say nothing move their mean by {moved.max():.2g} of the spread, "
            "and keep their sum of squares",
        )


@check("protocol")
def look_ahead(subject: Subject) -> None:
    """A function of the whole record does not use later observations for an earlier estimate."""
    require(reads_record(subject.factory), "it gets one observation at a time")
    values = 3 * np.cos(np.arange(18.0)).reshape(6, 3)
    probe = STILL.but(Q=BASIC.Q, cycles=6, observations=values)
    usual = run_finite(subject, probe)
    for cycle in (1, 3, 5):
        is_later = np.arange(6)[:, None] >= cycle
        changed = run_finite(subject, probe.but(observations=values + 5 * is_later))
        old, new = (trace.analyses[cycle - 1].mean for trace in (usual, changed))
        if subject.is_off((new - old) / usual.probe.spreads, subject.generator != "unseeded"):
            raise Wrong(
                "it looks ahead: an estimate depends on later observations, as a smoother's does",
                f"changing those from cycle {cycle + 1} on moves the mean in cycle {cycle} by "
                f"{np.abs(new - old).max():.3g}",
            )
