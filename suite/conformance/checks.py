"""The checks. Each raises `Failed` or `NotApplicable`, or returns; its docstring is its title."""

import random
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from filterbench.conformance.agreement import (
    REPLICATES,
    Failed,
    NotApplicable,
    departure,
    kalman,
    require_agreement,
    require_finite,
)
from filterbench.conformance.probes import Probe, Subject, Trace
from filterbench.models.errors import Unsuitable
from filterbench.spec.building import build_world
from filterbench.spec.experiment import Setup
from filterbench.twin.blocks import FilterFailure

CHECKS: dict[str, Callable[[Subject], None]] = {}
BASIC = Probe()
EYE, ZERO = np.eye(3).tolist(), np.zeros((3, 3)).tolist()
TWO_ROWS = ((1.0, 0.5, 0.0), (0.0, -0.4, 1.0))
DENSE = replace(
    BASIC,
    Q=((3.0, 1.5, -1.0), (1.5, 2.0, 0.3), (-1.0, 0.3, 2.5)),
    sensors=[(TWO_ROWS, ((5.0, 3.0), (3.0, 4.0)))],
)


def check(function: Callable[[Subject], None]) -> Callable[[Subject], None]:
    CHECKS[function.__name__.replace("_", "-")] = function
    return function


def _require(condition: object, reason: str) -> None:
    if not condition:
        raise NotApplicable(reason)


def _require_kalman_like(subject: Subject) -> None:
    _require(subject.accuracy != "approximate", "it declares itself approximate")


def _with_members(subject: Subject, probe: Probe, members: int, replicates: int) -> Trace:
    _require(subject.takes("members"), "it has no parameter `members`")
    try:
        return subject.run(probe, replicates, members=members)
    except FilterFailure as failure:
        if "__init__ raised ValueError" in str(failure) and "members" in str(failure):
            raise NotApplicable(f"it refuses {members} members") from None
        raise


@check
def protocol(subject: Subject) -> None:
    """It runs, leaves its inputs alone, and its mean is that of its ensemble."""
    trace = subject.run(DENSE)
    require_finite(trace)
    for half, belief in enumerate(trace.beliefs):
        if belief and belief.ensemble is not None:
            shares = np.ones(belief.ensemble.shape[:2]) if belief.shares is None else belief.shares
            centre = (shares[:, None] @ belief.ensemble)[:, 0] / shares.sum(-1, keepdims=True)
            if not np.allclose(centre, belief.mean, atol=1e-8):
                call = "update" if half % 2 else "predict"
                raise Failed(f"the mean is stale: after {call} it is not the ensemble's mean")


@check
def drift(subject: Subject) -> None:
    """Under a model that only drifts, x → x + 10, the forecast mean moves too."""
    trace = subject.run(replace(BASIC, F=EYE, Q=ZERO, drift=10.0, cycles=2))
    _require(trace.evaluations or subject.accuracy != "approximate", "it never runs the model")
    moved = float((trace.means[2] - trace.means[1]).mean())
    if not abs(moved - 10) < 2:
        raise Failed(
            f"predict moved the mean by {moved:.3g}, not 10: it is stale, or made by F alone"
        )


@check
def kalman_filter(subject: Subject) -> None:
    """It agrees with the Kalman filter, to rounding or to Monte Carlo error as it declares."""
    _require_kalman_like(subject)
    require_agreement(subject, BASIC)
    require_agreement(subject, replace(BASIC, steps=3))


@check
def correlated_noise(subject: Subject) -> None:
    """A dense Q, a correlated R, and fewer observations than variables."""
    require_agreement(subject, DENSE)


@check
def changing_sensors(subject: Subject) -> None:
    """Each cycle uses its own H and R."""
    other = ((0.0, 1.0, 0.5), (0.7, 0.0, 0.0)), ((12.0, 0), (0, 3.0))
    require_agreement(subject, replace(DENSE, sensors=[*DENSE.sensors, other]))
    shifting = {"indices": [0], "shift": 1, "variance": 2.0}
    sensors = [([row], [[2.0]]) for row in EYE]
    require_agreement(subject, replace(BASIC, sensors=sensors, observed_as=shifting))


@check
def missing_values(subject: Subject) -> None:
    """Some observations missing, and then all."""
    require_agreement(subject, replace(DENSE, missing={1: [1], 2: [0, 1], 3: [0]}))


@check
def singular_noise(subject: Subject) -> None:
    """Q = 0, Q with zeros on its diagonal, Q of rank one, and P₀ = 0, with no hidden jitter."""
    rank_one = np.outer([1, 0.5, -1], [1, 0.5, -1]).tolist()
    probes = [replace(BASIC, Q=Q) for Q in (ZERO, np.diag([0, 1.0, 0]).tolist(), rank_one)]
    declined = 0
    for probe in [*probes, replace(BASIC, P0=ZERO), replace(BASIC, P0=ZERO, Q=ZERO)]:
        try:
            require_agreement(subject, probe)
        except Unsuitable:
            declined += 1
    _require(declined < 5, "it declines these problems")


@check
def exact_observations(subject: Subject) -> None:
    """R = 1e-12 and R = 0 give the exact answer, or a refusal that names R."""
    _require_kalman_like(subject)
    for variance in (1e-12, 0.0):
        probe = replace(BASIC, sensors=[(EYE[:1], [[variance]])], cycles=2)
        try:
            trace = subject.run(probe)
        except (Unsuitable, FilterFailure) as refusal:
            if re.search(r"\bR\b", str(refusal)):
                continue
            if isinstance(refusal, Unsuitable):
                raise
            raise Failed(f"with R = {variance:g}, {refusal}; raise Unsuitable and name R") from None
        require_finite(trace)
        weighted = trace.beliefs[-1] and trace.beliefs[-1].weights is not None
        miss = np.abs(trace.means[-1][:, 0] - probe.twin()[-1][1][0]).max()
        if miss > 1e-4 and not weighted:  # particles can only be as near as the nearest
            raise Failed(
                f"with R = {variance:g}, the analysis misses the observation by {miss:.3g}"
            )


@check
def outlier(subject: Subject) -> None:
    """An observation 50 standard deviations away leaves the mean and the weights finite."""
    trace = subject.run(replace(BASIC, surprise=200.0, cycles=2))
    for belief in trace.beliefs:
        if belief and belief.weights is not None and not np.allclose(belief.weights.sum(-1), 1):
            raise Failed("the weights do not sum to 1; subtract the largest log weight before exp")
    require_finite(trace)


@check
def one_variable(subject: Subject) -> None:
    """A state of one variable."""
    require_agreement(subject, Probe([[0.9]], [[2.0]], [[3.0]], [([[1.0]], [[4.0]])]))


@check
def square_ensemble(subject: Subject) -> None:
    """As many members, and replicates, as variables: no axis is confused."""
    probe = replace(BASIC, F=EYE, Q=ZERO, P0=np.diag([1e-8] * 3).tolist(), cycles=1)
    mean = _with_members(subject, probe, members=3, replicates=3).means[-1]
    if not np.allclose(mean, probe.start, atol=0.01):
        raise Failed(f"the mean is {mean[0]}, not {probe.start}; members are rows")


@check
def sample_gain(subject: Subject) -> None:
    """With eight members, the gain is the Kalman gain of their own sample covariance."""
    _require_kalman_like(subject)
    probe = replace(BASIC, Q=ZERO, cycles=1, surprise=1e4)  # which drowns any perturbations
    trace = _with_members(subject, probe, members=8, replicates=2)
    prior = trace.beliefs[0]
    _require(
        prior and prior.ensemble is not None and prior.weights is None, "it has no plain ensemble"
    )
    assert prior is not None
    (operator, noise), observation = probe.sensor(1), probe.twin()[0][1]

    def matches(scale: float) -> bool:
        cross = scale * operator @ prior.rows[0].T @ prior.rows[0]
        shift = (observation - operator @ prior.mean[0]) @ np.linalg.solve(
            cross @ operator.T + noise, cross
        )
        return bool(
            np.abs(trace.means[1][0] - prior.mean[0] - shift).max() < 2e-3 * np.abs(shift).max()
        )

    if not matches(1):
        hint = "; it divides by N for N − 1 (if on purpose, set ddof = 0)" if matches(7 / 8) else ""
        raise Failed(f"the mean does not move by the gain of the forecast ensemble{hint}")


@check
def calibration(subject: Subject) -> None:
    """Over 300 cycles, the spread matches the error."""
    _require_kalman_like(subject)
    probe = replace(BASIC, cycles=300)
    trace = subject.run(probe, replicates=1)
    require_finite(trace)
    variances = trace.variances
    if variances is None:
        raise NotApplicable("it reports no uncertainty")
    errors = np.array(trace.means[1::2])[:, 0] - [truth for truth, _ in probe.twin()]
    ratio = np.sqrt(variances[1::2].mean() / (errors**2).mean())
    if not 0.85 < ratio < 1.15:
        state = "overconfident" if ratio < 1 else "underconfident"
        raise Failed(f"the spread is {ratio:.2f} times the error, so the filter is {state}")


@check
def reproducibility(subject: Subject) -> None:
    """The same `rng` gives the same result, whatever the global generators hold."""
    first = subject.run(BASIC).means
    np.random.random()  # noqa: NPY002
    random.random()
    if not np.array_equal(first, subject.run(BASIC).means, equal_nan=True):
        raise Failed("two runs from one seed differ; draw only from the `rng` that is passed in")


@check
def inflation(subject: Subject) -> None:
    """`inflation` multiplies the anomalies, not the covariance."""
    _require(subject.takes("inflation"), "it has no parameter `inflation`")
    probe = replace(BASIC, Q=ZERO, cycles=1)
    plain, inflated = (subject.run(probe, 8, inflation=factor).variances for factor in (1.0, 1.5))
    if plain is None or inflated is None:
        raise NotApplicable("it reports no uncertainty")
    ratio = np.sqrt(inflated[1].mean() / plain[1].mean())
    if not abs(ratio - 1.5) < 0.1:
        raise Failed(f"inflation = 1.5 widens the analysis {ratio:.2f} times; scale its anomalies")


@check
def forgetting(subject: Subject) -> None:
    """`forgetting` follows one of Pham's two forms: ρR in the gain alone, or Pᶠ/ρ."""
    _require(subject.takes("forgetting"), "it has no parameter `forgetting`")
    trace = subject.run(BASIC, REPLICATES, forgetting=0.4)
    faults = [
        departure(subject, trace, kalman(BASIC, form, 0.4)) for form in ("", "older forgetting")
    ]
    if all(faults):
        raise Failed(f"{faults[0]}. Only the gain takes ρR; the perturbations keep R")


@check
def localisation(subject: Subject) -> None:
    """An observation reaches twice the `halfwidth`, round the ring, and no further."""
    _require(subject.takes("halfwidth"), "it has no parameter `halfwidth`")
    setup = {"model": {"kind": "lorenz96", "size": 20}, "initial": {"variance": 1.0}}
    setup["observations"] = {"indices": [0], "variance": 1.0}
    system = build_world(Setup.model_validate(setup)).told
    trace = subject.run_on(system, [(np.zeros(20), np.array([5.0]))], halfwidth=2.0)
    moved = np.flatnonzero(np.abs(trace.means[1] - trace.means[0]).max(axis=0) > 1e-12).tolist()
    if moved != [0, 1, 2, 3, 17, 18, 19]:
        raise Failed(f"at half-width 2, observing point 0 of 20 moves {moved}, not 17 to 3")


@check
def long_run(subject: Subject) -> None:
    """After 100,000 ill-conditioned cycles, the covariance is symmetric and semi-definite."""
    first = subject.run(BASIC).beliefs[0]
    _require(first and first.covariance is not None, "it holds no covariance matrix")
    _require_kalman_like(subject)
    probe = Probe(
        F=((1, 1, 0.5), (0, 1, 1), (0, 0, 1)),
        Q=np.diag([0, 0, 1e-12]).tolist(),
        P0=np.diag([1e8] * 3).tolist(),
        sensors=[(EYE[:1], [[1e-6]])],
    )
    still = [(np.zeros(3), np.zeros(1))] * 100_000
    trace = subject.run_on(probe.system(), still, replicates=1, first=len(still))
    last = trace.beliefs[-1] if trace.beliefs else None
    if last is None or last.covariance is None or not np.isfinite(last.covariance).all():
        raise Failed("the filter turned NaN or infinite; use Joseph's form and symmetrise")
    covariance = last.covariance[0]
    slack = 1e-9 * np.abs(covariance).max()
    if (
        np.abs(covariance - covariance.T).max() > slack
        or np.linalg.eigvalsh(covariance)[0] < -slack
    ):
        raise Failed("the covariance is asymmetric or indefinite; use Joseph's form and symmetrise")
