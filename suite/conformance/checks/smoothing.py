"""A smoother's estimates of earlier states, on every problem that its filter gets right."""

import numpy as np

from filterbench.conformance.checks import linear
from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.nonlinear import MILD_MODEL, MILD_OBSERVATION
from filterbench.conformance.kalman.agreement import agrees, run_finite
from filterbench.conformance.kalman.reference import smoothed_states
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.problems import (
    ANALYSIS_ONLY,
    BASIC,
    UNINFORMATIVE,
    H,
    R,
    ring_observed_at,
)
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.probing.trace import Trace
from filterbench.conformance.tolerances import COARSE, GROSS
from filterbench.conformance.verdicts import Wrong, format_pair, on_each, require
from filterbench.models.numerics.arrays import Array

_DRIFT, _LONGEST_LAG = 50.0, 40
# The state lasts and the observations are poor, so that each adds much about the past.
_LASTING = BASIC.replace(
    F=0.97 * np.linalg.qr(BASIC.F)[0], Q=BASIC.Q / 4, sensors=((H, 2 * R),), innovation_size=1.5
)
_PROBES = [
    *linear.PLAIN,
    *linear.CORRELATED,
    *linear.CHANGING_SENSORS,
    *linear.MISSING,
    linear.DISTANT,
    linear.OTHER_UNITS,
    MILD_MODEL,
    MILD_OBSERVATION,
]


def _with_lag(subject: Subject, lag: int) -> Subject:
    """Skip the check unless it is a smoother, and set its lag if it has that parameter.

    Short lags show the most, since a smoother gains little from its last observation.
    """
    require(subject.run(ANALYSIS_ONLY, 1).smooths, "it is no smoother")
    return subject.with_values(lag=lag) if "lag" in subject.values else subject


def _smoothing(subject: Subject, probe: Probe, replicates: int | None = None) -> Trace:
    """A run that goes on past the lag."""
    hindsight = run_finite(subject, probe.replace(cycles=1), 1, smoothing=True).hindsight
    lag = hindsight.lag if hindsight and hindsight.lag else 0
    require(lag <= _LONGEST_LAG, "its lag is too long, and no parameter `lag` sets it")
    return run_finite(subject, probe.replace(cycles=max(lag + 2, 4)), replicates, smoothing=True)


@check("drift")
def smoother_index(subject: Subject) -> None:
    """Under a model that only drifts, `smoothed(back)` lies that many drifts behind the mean."""
    for lag in (2, 1):
        for probe in (
            ANALYSIS_ONLY,
            linear.MISSING[1].replace(F=ANALYSIS_ONLY.F, Q=ANALYSIS_ONLY.Q),
        ):
            trace = _smoothing(
                _with_lag(subject, lag), probe.replace(drift=_DRIFT, innovation_size=0.0), 2
            )
            for (cycle, asked), (mean, _) in trace.smoothed.items():
                behind = float((trace.analyses[asked - 1].mean - mean).mean() / _DRIFT)
                error = behind - (asked - cycle)
                if abs(error) < GROSS:
                    continue
                headline = "`smoothed` is not the estimate of the state that was asked for"
                if abs(abs(error) - 1) < GROSS:
                    side = "early" if error > 0 else "late"
                    headline = (
                        f"the index is off by one: `smoothed` gives a state a cycle too {side}"
                    )
                raise Wrong(
                    headline,
                    f"{probe.condition}in cycle {asked}, smoothed({asked - cycle}) lies "
                    f"{behind:.2f} cycles back; smoothed(0) is the current state",
                )


@check("smoother-index", "missing-values", "changing-sensors", "nonlinear", approximate=False)
def smoother(subject: Subject) -> None:
    """It gives the exact smoother's means and standard deviations."""
    short = _with_lag(subject, 2)
    require(subject.fixed_inflation == 1 and not subject.half_gain, "it widens its covariance")
    cases = [(each, _LASTING) for each in (short, _with_lag(subject, 1))]
    if (subject.values.get("lag") or 0) <= _LONGEST_LAG:
        cases.append((subject, _LASTING))
    # A filter that reads F only once is warned of by another check.
    changing = [linear.CHANGING_MODEL] if agrees(subject, linear.CHANGING_MODEL) else []
    cases += [(short, probe) for probe in _PROBES + changing]
    on_each(cases, lambda case: _require_exact(*case))


def _require_exact(subject: Subject, probe: Probe) -> None:
    trace = _smoothing(subject, probe)
    exact = {
        last: smoothed_states(subject, trace, last) for last in range(1, trace.probe.cycles + 1)
    }
    # Sampling errors of the filter add to those of the smoother.
    slack = subject.bias
    if probe.f or probe.h:
        slack += COARSE

    def moments(cycle: int, last: int) -> tuple[Array, Array]:
        mean, covariance = exact[max(last, cycle)][cycle]
        return mean, np.sqrt(covariance.diagonal(0, -2, -1))

    def wrong_means(lacking: int) -> set[tuple[int, int]]:
        """The estimates that are not exact, even without so many of the last observations."""
        return {
            (cycle, last)
            for (cycle, last), (mean, _) in trace.smoothed.items()
            if subject.is_off(
                (mean - moments(cycle, last - lacking)[0]) / moments(cycle, last)[1], slack=slack
            )
        }

    if wrong := wrong_means(0):
        headline = "the smoothed means are wrong, although the filter is right"
        if len(wrong) > 1 and not wrong & wrong_means(_LONGEST_LAG):
            headline = (
                "`smoothed` is the filter's old estimate; later observations do not change it"
            )
        elif len(wrong) > 1 and not wrong & wrong_means(1):
            headline = "the index is off by one: the newest observation does not reach the past"
        key = min(wrong)
        evidence = _evidence("mean", key, trace.smoothed[key][0], moments(*key)[0])
        raise Wrong(headline, probe.condition + evidence)
    for key, (_, spread) in trace.smoothed.items():
        wanted = moments(*key)[1]
        if np.isfinite(spread).any() and subject.is_off(spread / wanted - 1, slack=slack):
            raise Wrong(
                "the smoothed means are right, but their standard deviations are not",
                probe.condition + _evidence("standard deviation", key, spread, wanted),
            )


def _evidence(moment: str, key: tuple[int, int], found: Array, wanted: Array) -> str:
    found, wanted = found.mean(axis=0), np.broadcast_to(wanted, found.shape).mean(axis=0)
    worst = np.abs(found - wanted).argmax()
    shown, right = format_pair(found[worst], wanted[worst])
    return (
        f"after cycle {key[1]}, the {moment} of variable {worst} in cycle {key[0]} is {shown}, "
        f"where it should be {right}"
    )


@check("smoother", "smoother-index")
def smoother_relations(subject: Subject) -> None:
    """Useless observations leave the past alone, and a constant state has one estimate."""
    _with_lag(subject, 2)

    def require_equal(smoother: Subject, probe: Probe, to_newest: bool, headline: str) -> None:
        trace = _smoothing(_with_lag(smoother, 2), probe)
        for (cycle, last), (mean, _) in trace.smoothed.items():
            wanted = trace.analyses[(last if to_newest else cycle) - 1].mean
            if smoother.is_off((mean - wanted) / trace.probe.spreads, slack=COARSE):
                evidence = _evidence("mean", (cycle, last), mean, wanted)
                raise Wrong(headline, probe.condition + evidence)

    moved = "observations that say nothing change the smoothed past"
    differs = "with F = I and Q = 0, `smoothed` differs from `mean`"
    cases = [
        (
            subject.with_own_parameters(),
            UNINFORMATIVE.replace(F=BASIC.F, Q=BASIC.Q).shift_origin(40.0),
            False,
            moved,
        )
    ]
    # Inflation and jitter act as model noise does.
    if not (subject.approximate or subject.fixed_inflation != 1 or subject.fixed_jitter):
        probe = ring_observed_at([2, 5]) if subject.localised else ANALYSIS_ONLY
        cases.append((subject.without_widening(), probe, True, differs))
    on_each(cases, lambda case: require_equal(*case))
