"""What holds for every filter, however approximate."""

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.requirements import require_analysis, require_mean_unmoved
from filterbench.conformance.classification.family import is_random, sets_size, weights_or_copies
from filterbench.conformance.classification.measurements import response, variance_growth
from filterbench.conformance.kalman.agreement import require_agreement, run_finite
from filterbench.conformance.kalman.consistency import require_consistent_outputs
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.problems import ANALYSIS_ONLY, BASIC, UNINFORMATIVE, H, R
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.tolerances import COARSE, DOUBLE_ROUNDING, GROSS, ROUNDING
from filterbench.conformance.verdicts import Wrong, require
from filterbench.spec.user_code.shapes import reads_record

_DRIFT = 10.0


@check(any_model=True)
def protocol(subject: Subject) -> None:
    """It runs, leaves its inputs alone, and all that it shows describes one distribution."""
    require_consistent_outputs(subject, run_finite(subject, BASIC))


@check("protocol")
def traits(subject: Subject) -> None:
    """It behaves as it declares."""
    declared, with_own_parameters = (
        subject.declared,
        subject.with_own_parameters().replace(working_size=None),
    )
    require(declared.family or declared.size_parameter or declared.neutral, "it declares none")
    if declared.family == "kalman" and is_random(subject):
        raise Wrong('it declares family = "kalman", but its result depends on random numbers')
    if declared.family in ("ensemble", "particle") and subject.kind is Kind.DETERMINISTIC:
        raise Wrong(f'it declares family = "{declared.family}", but draws no random numbers')
    if declared.family == "ensemble" and weights_or_copies(subject):
        raise Wrong('it declares family = "ensemble", but weights or copies its members')
    if declared.size_parameter and not sets_size(with_own_parameters, declared.size_parameter):
        raise Wrong(f"`{declared.size_parameter}` is declared as the size, but does not set it")
    if declared.neutral and subject.has_gain and not subject.approximate:
        factor = variance_growth(subject) / subject.fixed_inflation
        if abs(factor - 1) > COARSE:
            evidence = f"with them a cycle without information widens it {factor**0.5:.4g} times"
            raise Wrong("the values in `neutral` do not leave the spread alone", evidence)


@check("protocol", any_model=True)
def drift(subject: Subject) -> None:
    """Under a model that only drifts, x → x + 10, the forecast mean moves too."""
    probe = UNINFORMATIVE.replace("a control term", drift=_DRIFT)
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
        require_agreement(subject, BASIC.replace(probe.feature, drift=_DRIFT))  # to name the cause
    raise Wrong("the forecast does not carry the mean through the model", evidence)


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
    if subject.kind is Kind.PARTICLE and not _share(subject, BASIC.replace(sensors=((H, 8 * R),))):
        evidence = "sharp ones do move it, so it may follow only the resampling, not the weights"
        raise Wrong("weak observations do not move the mean", evidence)
    if subject.on_ocean or not subject.has_gain:
        return
    count = subject.restrict(BASIC).quantities
    for place in range(count):
        if not _share(
            subject, subject.restrict(BASIC).replace(innovation_size=np.eye(count)[place])
        ):
            evidence = "its value makes no difference to the mean"
            raise Wrong(f"observation {place} of {count} is ignored", evidence)


def _share(subject: Subject, probe: Probe) -> float:
    """The fraction of an innovation by which the observed mean moves, or 0 if only by chance."""
    is_paired = subject.has_gain and subject.generator != "unseeded"
    run_finite(subject, probe.replace(cycles=1), 1)
    shares = response(subject, probe, 2 if is_paired else None).shares
    noise = 0 if is_paired else 3 * shares.std() / np.sqrt(len(shares))
    return float(shares.mean()) if abs(shares.mean()) > DOUBLE_ROUNDING + noise else 0.0


@check("observations", "drift", any_model=True)
def zero_innovation(subject: Subject) -> None:
    """Observations that equal their forecast, or say nothing, leave the mean alone."""
    require(
        not subject.shrinks_to_zero,
        "it declares itself approximate, and draws the mean towards zero",
    )
    if subject.shows_ensemble and subject.has_gain:
        _require_centred_anomalies(subject)
    # A cloud of particles is symmetric only before any resampling.
    probe = BASIC.replace(cycles=1) if subject.kind is Kind.PARTICLE else BASIC
    if subject.on_ocean:
        probe = probe.replace(missing={2: [0]})
    try:
        require_mean_unmoved(subject, probe)
    except Wrong:
        if not subject.on_ocean:
            require_agreement(subject, BASIC)  # to name the cause
        raise


def _require_centred_anomalies(subject: Subject) -> None:
    """Fail if a transform turns the anomalies so that they no longer sum to zero.

    Such a transform moves the mean, but keeps the members' sum of squares about the old mean.
    """
    trace = run_finite(subject, UNINFORMATIVE.replace(cycles=1), 2)
    before, after = trace.forecasts[0], trace.analyses[0]
    if before.ensemble is None:
        return
    moved = np.abs(after.centre - before.centre) / np.sqrt(before.variances)
    old, new = (((s.members - before.centre[:, None]) ** 2).sum(axis=1) for s in (before, after))
    if moved.max() < COARSE or np.ptp(new / old) > ROUNDING:
        return
    # A factor on the whole state would move it further from a distant origin.
    if np.allclose(
        subject.run(UNINFORMATIVE.replace(cycles=1).shift_origin(300.0), 2).shift,
        trace.shift,
        atol=COARSE,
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
    probe = ANALYSIS_ONLY.replace(Q=BASIC.Q, cycles=6, observations=values)
    usual = run_finite(subject, probe)
    for cycle in (1, 3, 5):
        is_later = np.arange(6)[:, None] >= cycle
        changed = run_finite(
            subject, probe.replace(observations=np.where(is_later, values + 5, values))
        )
        old, new = (trace.analyses[cycle - 1].mean for trace in (usual, changed))
        if subject.is_off((new - old) / usual.probe.spreads, subject.generator != "unseeded"):
            raise Wrong(
                "it looks ahead: an estimate depends on later observations, as a smoother's does",
                f"changing those from cycle {cycle + 1} on moves the mean in cycle {cycle} by "
                f"{np.abs(new - old).max():.3g}",
            )
