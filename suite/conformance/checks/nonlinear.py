"""Nonlinear problems that are so mild that all filters agree."""

import numpy as np

from filterbench.conformance.agreement import (
    require_agreement,
    require_each,
)
from filterbench.conformance.checks.basics import require_rest
from filterbench.conformance.checks.record import check
from filterbench.conformance.gaps import gaps
from filterbench.conformance.mistakes import USES
from filterbench.conformance.probes import BASIC, H, Probe, without_noise
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.verdicts import Fragile, Wrong, require
from filterbench.models.numerics.arrays import Array
from filterbench.models.unsuitable import Unsuitable


def curved_probes(subject: Subject, length: float) -> list[Probe]:
    """A curved model, then a curved operator; their slopes change over about this `length`."""
    probe = subject.adapted(BASIC)
    size, rows = probe.size, len(probe.sensor(1)[1])
    turn, view = BASIC.F[:size, :size], H[:rows, :size]

    def f(x: Array) -> Array:
        return x @ turn.T + length * (0.4 * np.sin(np.roll(x, 1, axis=-1) / length) + 0.5)

    def h(x: Array) -> Array:
        return x @ view.T + 0.5 * length * np.cos(x @ view.T / length + np.arange(rows))

    probe = probe.but(start=length * np.array([1.5, -0.8, 0.6])[:size], cycles=2 + (length < 100))
    moving = probe.but(drift=0.5 * length)
    return [probe.but("a nonlinear model", f=f), moving.but("a nonlinear observation", h=h)]


@check("kalman-filter")
def nonlinear(subject: Subject) -> None:
    """Where errors are small beside the curvature, every filter equals the extended one."""
    model, observation = curved_probes(subject, 1000.0)
    cases = [
        (model, "the model is linearised at the wrong point, or where it should not be"),
        (model.but(steps=2), "the Jacobian is not that of the whole cycle"),
        (observation, "h is treated as linear: Hx stands for h(x), or h takes the anomalies"),
    ]
    require_each(subject, cases, slack=0.02)
    if subject.approximate:
        try:
            require_rest(
                subject, observation, "the innovation uses Hx for h(x); use problem.observe"
            )
        except Unsuitable:
            return


@check("nonlinear")
def step_noise(subject: Subject) -> None:
    """The model noise arrives at each of a cycle's steps."""
    require(without_noise not in subject.restrictions, "it declines model noise")
    probe = BASIC.but("noise at each step", steps=4, noise_each_step=True, Q=3 * BASIC.Q)
    require_agreement(subject, probe)
    if subject.kind is not Kind.DETERMINISTIC or subject.approximate:
        return
    curved = curved_probes(subject, 1000.0)[0].but(probe.feature, steps=3, noise_each_step=True)
    try:
        require_agreement(subject, curved, "the noise is not carried along this cycle", slack=0.02)
    except Unsuitable:
        return
    except Wrong as wrong:
        trace = subject.run(curved)
        if any(gap.excess > 1 for gap in gaps(subject, trace, (("Q", lambda s: s.probe.Q),), 0.02)):
            raise
        cause = "it would be tripped by noise at each step of a nonlinear model"
        advice = "Add problem.noise_along(mean) in place of Q, before the mean is advanced"
        raise Fragile(cause, advice, "predict", USES["Q"]) from wrong
