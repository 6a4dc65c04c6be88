"""A smoother's estimates of earlier states, against the exact ones."""

import numpy as np

from filterbench.conformance.checks.basics import significant
from filterbench.conformance.checks.record import check
from filterbench.conformance.gaps import ROUNDING
from filterbench.conformance.probes import BASIC, STILL, H, Probe, R
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Trace
from filterbench.conformance.verdicts import Wrong, apart, crash, require
from filterbench.models.numerics.arrays import Array
from filterbench.twin.blocks import FilterFailure

_DRIFT, _MOST_CYCLES = 50.0, 40
# The state lasts and the observations are poor, so that each adds much about the past.
_LASTING = BASIC.but(
    F=0.97 * np.linalg.qr(BASIC.F)[0], Q=BASIC.Q / 4, sensors=((H, 2 * R),), surprise=1.5
)


def _with_lags(subject: Subject) -> list[Subject]:
    """Short lags show the most, since a smoother gains little from its last observation."""
    require(subject.run(STILL, 1).smooths, "it is no smoother")
    return (
        [subject.with_values(lag=lag) for lag in (2, 1)] if "lag" in subject.values else [subject]
    )


def _smoothing(subject: Subject, probe: Probe) -> Trace:
    try:
        lag = subject.run(probe.but(cycles=1), 1, smoothing=True).lag
        require((lag or 0) < _MOST_CYCLES, "its lag is too long, and no parameter `lag` sets it")
        return subject.run(probe.but(cycles=4 + (lag or 0)), smoothing=True)
    except FilterFailure as failure:
        raise crash(failure) from None


@check("drift")
def smoother_index(subject: Subject) -> None:
    """Under a model that only drifts, `smoothed(back)` lies that many drifts behind the mean."""
    for each in _with_lags(subject):
        trace = _smoothing(each, STILL.but(drift=_DRIFT, surprise=0.0))
        for (cycle, asked), (mean, _) in trace.smoothed.items():
            behind = float((trace.analyses[asked - 1].mean - mean).mean() / _DRIFT)
            if not abs(behind - (asked - cycle)) < 0.3:
                cause = "`smoothed` is not the estimate of an earlier state"
                if abs(abs(behind - (asked - cycle)) - 1) < 0.3:
                    side = "early" if behind > asked - cycle else "late"
                    cause = f"the index is off by one: `smoothed` gives a state a cycle too {side}"
                evidence = (
                    f"in cycle {asked}, smoothed({asked - cycle}) lies {behind:.2f} cycles back; "
                    "smoothed(0) is the current state"
                )
                raise Wrong(cause, evidence, "smoothed")


def _exact(trace: Trace) -> list[tuple[Array, Array]]:
    """After each cycle, from 0: the means (replicates, times, n) and the spreads (times, n).

    All states are one normal vector, which each observation conditions in turn.
    """
    probe, size = trace.probe, trace.probe.size
    times = probe.cycles + 1
    means, covariance = [probe.start], np.zeros((times, size, times, size))
    covariance[0, :, 0] = probe.P0
    for k in range(1, times):
        means.append(probe.step(means[-1]))
        covariance[k] = np.tensordot(probe.F, covariance[k - 1], 1)
        covariance[:k, :, k] = covariance[k, :, :k].transpose(1, 2, 0)
        covariance[k, :, k] = covariance[k, :, k - 1] @ probe.F.T + probe.Q
    mean = np.tile(np.ravel(means), (len(trace.observations[0]), 1))
    joint, found = covariance.reshape(times * size, -1), []
    for k in range(times):
        if k:
            operator, noise = probe.sensor(k)
            operator = np.kron(np.eye(times)[k], operator)
            gain = np.linalg.solve(operator @ joint @ operator.T + noise, operator @ joint)
            mean = mean + (trace.observations[k - 1] - mean @ operator.T) @ gain
            joint = joint - joint @ operator.T @ gain
        found.append(
            (mean.reshape(-1, times, size), np.sqrt(joint.diagonal()).reshape(times, size))
        )
    return found


@check("smoother-index", "kalman-filter")
def smoother(subject: Subject) -> None:
    """On a linear problem, it gives the exact smoother's means and standard deviations."""
    subjects = _with_lags(subject)
    require(not subject.approximate, "it declares itself approximate")
    require(subject.fixed_inflation == 1 and not subject.half_gain, "it widens its covariance")
    is_exact = subject.kind is Kind.DETERMINISTIC
    bias = (0.2 if subject.kind in (Kind.PARTICLE, Kind.HIDDEN) else 0.06) + subject.fixed_jitter
    for each in subjects:
        trace = _smoothing(each, _LASTING)
        exact = _exact(trace)

        def fits(
            fewer: int, trace: Trace = trace, exact: list[tuple[Array, Array]] = exact
        ) -> list[bool]:
            """For each estimate: whether it is exact, but for so many of the last observations."""
            return [
                not significant(
                    np.nan_to_num(mean - exact[max(asked - fewer, cycle)][0][:, cycle], nan=1e9)
                    / exact[asked][1][cycle],
                    is_exact,
                    bias,
                )
                for (cycle, asked), (mean, _) in trace.smoothed.items()
            ]

        if not all(right := fits(0)):
            (cycle, asked), (mean, _) = list(trace.smoothed.items())[right.index(False)]
            cause = (
                "the later observations are carried back wrongly: check the smoother's gain, and "
                "that each transform and rotation reaches the stored states"
            )
            if np.logical_or(right, fits(_MOST_CYCLES)).all():
                cause = (
                    "`smoothed` is the filter's old estimate; later observations do not change it"
                )
            elif np.logical_or(right, fits(1)).all():
                cause = "the index is off by one: the newest observation does not reach the past"
            raise Wrong(
                cause, _evidence("mean", cycle, asked, mean, exact[asked][0][:, cycle]), "smoothed"
            )
        for (cycle, asked), (_, spread) in trace.smoothed.items():
            errors = np.abs(spread.mean(axis=0) / exact[asked][1][cycle] - 1)
            if np.isfinite(spread).any() and not errors.max() < (
                ROUNDING if is_exact else bias + 0.04
            ):
                raise Wrong(
                    "the smoothed means are right, but their standard deviations are not",
                    _evidence(
                        "standard deviation", cycle, asked, spread, exact[asked][1][cycle][None]
                    ),
                    "smoothed",
                )


def _evidence(moment: str, cycle: int, asked: int, found: Array, wanted: Array) -> str:
    found, wanted = found.mean(axis=0), wanted.mean(axis=0)
    worst = np.abs(found - wanted).argmax()
    shown, right = apart(found[worst], wanted[worst])
    return (
        f"after cycle {asked}, the {moment} of variable {worst} in cycle {cycle} is {shown}, where "
        f"the exact smoother has {right}"
    )
