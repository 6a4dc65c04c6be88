"""What holds for every filter, however approximate."""

import numpy as np

from filterbench.conformance.agreement import require_agreement, run_finite
from filterbench.conformance.checks.record import check
from filterbench.conformance.gaps import ROUNDING
from filterbench.conformance.measures import BLIND
from filterbench.conformance.mistakes import USES
from filterbench.conformance.probes import BASIC, EYE, STILL, H, Probe, R
from filterbench.conformance.reference import inverse
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.verdicts import Wrong, apart, require
from filterbench.filters.baselines import Climatology, FreeRun
from filterbench.models.numerics.arrays import Array

_UNCENTRED = (
    "the new anomalies do not sum to zero: the transform must be the symmetric square root, and "
    "any rotation or redrawing must keep the mean"
)


@check(any_model=True)
def protocol(subject: Subject) -> None:
    """It runs, leaves its inputs alone, and its mean is that of its ensemble."""
    trace = run_finite(subject, BASIC)
    sampled = subject.kind in (Kind.STOCHASTIC, Kind.PARTICLE)  # as a mean before resampling is
    for cycle, method, shown in trace.snapshots():
        if shown.ensemble is None:
            continue
        negative = shown.weights is not None and shown.weights.min() < 0
        if negative and subject.kind is Kind.PARTICLE:
            raise Wrong("some weights are negative; they may be logarithms", method=method)
        offsets = (shown.mean - shown.centre) / np.sqrt(shown.variances).clip(1e-6)
        if significant(offsets, exact=not sampled):
            worst = np.unravel_index(np.abs(offsets).argmax(), offsets.shape)
            mean, centre = apart(shown.mean[worst], shown.centre[worst])
            raise Wrong(
                _why_the_mean_differs(shown.mean, shown.ensemble, shown.weights, method, subject),
                f"after {method} in cycle {cycle}, `mean` has {mean} and the ensemble {centre}",
                method,
            )


def _why_the_mean_differs(
    mean: Array, ensemble: Array, weights: Array | None, method: str, subject: Subject
) -> str:
    if weights is not None and np.allclose(mean, ensemble.mean(axis=1)):
        return "`mean` ignores the weights; take the weighted mean of the particles"
    if weights is not None and not np.allclose(weights.sum(axis=-1), 1):
        return "the weights do not sum to 1, so `mean` is off; normalise them"
    if method == "update" and subject.kind is Kind.SQUARE_ROOT:
        return f"the mean is stale, or {_UNCENTRED}"
    if subject.kind is Kind.PARTICLE:
        return "the mean is stale, or resampling is biased: it is not the particles' weighted mean"
    return f"the mean is stale: after {method} it is not the mean of the ensemble"


def significant(offsets: Array, exact: bool, bias: float = 0.05) -> bool:
    """Whether offsets (replicates, n), in standard deviations, are more than rounding or than
    noise.
    """
    if exact:
        return bool(np.abs(offsets).max() > ROUNDING)
    noise = offsets.std(axis=0, ddof=1).clip(max=0.3) / np.sqrt(len(offsets))
    allowed = 6 * noise + (bias if len(offsets) > 2 else 0.4)
    return bool((np.abs(offsets.mean(axis=0)) > allowed).any())


@check("protocol", any_model=True)
def drift(subject: Subject) -> None:
    """Under a model that only drifts, x → x + 10, the forecast mean moves too."""
    trace = run_finite(subject, STILL.but("a control term", drift=10.0, cycles=2))
    require(trace.model_runs or not subject.approximate, "it never runs the model")
    start, found = trace.analyses[0].mean, trace.forecasts[1].mean
    moved, wanted = float((found - start).mean()), trace.probe.step(start)
    if subject.at_sea:
        if not np.allclose(found, wanted, atol=1e-9):
            raise Wrong("predict does not carry the mean through the model", method="predict")
    elif abs(moved - 10) > 2:
        causes = {
            0: "the control term is lost, or the mean is stale; advance it with problem.step",
            20: "the model, or its control term, is applied twice",
            -10: "the control term has the wrong sign",
        }
        cause = next((text for size, text in causes.items() if abs(moved - size) < 1), None)
        if cause is None and not subject.approximate:
            require_agreement(subject, BASIC)
        raise Wrong(
            cause or "predict does not carry the mean through the model",
            f"under x → x + 10, predict moved the mean by {moved:.3g}",
            "predict",
            USES["model"],
        )


def require_analysis(subject: Subject) -> None:
    baseline = subject.factory in (Climatology, FreeRun)
    require(not baseline, "it is a baseline, which ignores the observations by design")


@check("protocol", any_model=True)
def observations(subject: Subject) -> None:
    """The analysis moves the mean towards the observations."""
    require_analysis(subject)
    probe = BASIC.but(cycles=1)
    share = _response(subject, probe)
    evidence = f"the mean moves by {share:.3g} of an innovation, where 1 would reach it"
    if not share:
        cause = "the analysis ignores the observations: update does not move `mean` towards them"
        if subject.kind is Kind.PARTICLE:
            cause += "; the weights are lost, or resampling does not follow them"
        raise Wrong(cause, "Whatever is observed, the mean comes out the same", "update")
    if not 0 < share < 2:
        if not subject.at_sea:
            require_agreement(subject, probe)  # which may name the cause better
        sign = "the log-likelihood" if subject.kind is Kind.PARTICLE else "the innovation"
        away = f"{sign} has the wrong sign: the mean moves away from the observations"
        cause = away if share < 0 else "the gain is too large: the mean overshoots the observations"
        raise Wrong(cause, evidence, "update", USES["h"])
    if subject.kind is Kind.PARTICLE:
        if not _response(subject, probe.but(sensors=((H, 8 * R),))):
            cause = "`mean` ignores the weights, and follows the observations only by resampling"
            raise Wrong(cause, "Observations too weak to set off resampling do nothing", "update")
    elif not subject.at_sea and (count := len(subject.adapted(probe).sensor(1)[1])) > 1:
        for place in range(count):
            if not _response(subject, probe.but(surprise=np.eye(count)[place])):
                cause = f"observation {place} of {count} is ignored; look at the bounds of a loop"
                raise Wrong(cause, "Its value makes no difference to the mean", "update")


def _response(subject: Subject, probe: Probe) -> float:
    """The share of an innovation by which the observed mean follows it; 0 if only by chance."""
    count = None if subject.kind is Kind.PARTICLE or subject.generator == "unseeded" else 2
    above, below = (
        run_finite(subject, probe.but(surprise=sign * probe.surprise), count) for sign in (1, -1)
    )
    (operator, noise), innovation = above.probe.sensor(1), above.probe.innovation(1)
    pull = inverse(noise) @ innovation
    shares = (above.shift - below.shift) @ operator.T @ pull / (2 * innovation @ pull)
    chance = 0 if count else 3 * shares.std() / np.sqrt(len(shares))
    return float(shares.mean()) if abs(shares.mean()) > 1e-6 + chance else 0.0


def require_rest(subject: Subject, probe: Probe, cause: str) -> None:
    """That observations equal to their forecast leave the mean alone."""
    trace = run_finite(subject, probe.but(surprise=0.0))
    pairs = zip(trace.forecasts, trace.analyses, strict=True)
    scale = 1e-3 if subject.at_sea else np.sqrt(trace.probe.P0.diagonal())
    for cycle, (before, after) in enumerate(pairs, 1):
        offsets = (after.mean - before.mean) / scale
        if significant(offsets, exact=subject.kind in (Kind.DETERMINISTIC, Kind.SQUARE_ROOT)):
            worst = np.unravel_index(np.abs(offsets).argmax(), offsets.shape)
            start, end = apart(before.mean[worst], after.mean[worst])
            condition = f"{probe.feature} and " if probe.feature else ""
            evidence = (
                f"With {condition}a zero innovation, update moves variable {worst[1]} "
                f"from {start} to {end} in cycle {cycle}"
            )
            raise Wrong(cause, evidence, "update")


@check("observations", any_model=True)
def zero_innovation(subject: Subject) -> None:
    """Observations that equal their forecast, or say nothing, leave the mean alone."""
    if subject.shows_ensemble and subject.kind is not Kind.PARTICLE:
        _require_centred_anomalies(subject)
    if subject.kind is Kind.PARTICLE:  # whose cloud is symmetric only before any resampling
        probe = BASIC.but(cycles=1)
    else:
        probe = BASIC.but(missing={2: [0]} if subject.at_sea else {})
    cause = "the innovation is not the observation minus its forecast, or the mean gains a term"
    try:
        require_rest(subject, probe, cause)
    except Wrong as wrong:
        if subject.kind is Kind.SQUARE_ROOT and _moves_at_random(subject):
            wrong.cause = f"all members share one perturbation of the observation, or {_UNCENTRED}"
        elif not subject.at_sea:
            require_agreement(subject, BASIC, cause)
        raise


def _require_centred_anomalies(subject: Subject) -> None:
    """A transform that mixes the mean into the anomalies keeps their sum of squares."""
    trace = run_finite(subject, BLIND.but(cycles=1), 2)
    before, after = trace.forecasts[0], trace.analyses[0]
    moved = np.abs(after.centre - before.centre) / np.sqrt(before.variances)
    sums = [
        ((np.asarray(s.ensemble) - before.centre[:, None]) ** 2).sum(1) for s in (before, after)
    ]
    if moved.max() > 10 * ROUNDING and np.ptp(sums[1] / sums[0]) < ROUNDING:
        evidence = (
            f"observations that say nothing move their mean by {moved.max():.2g} of the spread"
        )
        raise Wrong(_UNCENTRED, evidence, "update")


def _moves_at_random(subject: Subject) -> bool:
    """A wrong innovation or centre would move it further from a distant origin."""
    near, far = (
        subject.run(BASIC.moved_by(offset * EYE[0]).but(surprise=0.0), 8).shift
        for offset in (0.0, 1000.0)
    )
    return bool(np.abs(far).mean() < 3 * np.abs(near).mean() < 6 * near.std(axis=0).mean())
