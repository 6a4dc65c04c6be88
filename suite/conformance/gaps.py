"""How far a filter lies from a reference, against what rounding or chance allows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from filterbench.conformance.reference import Recipe, Stage, stages
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Trace
from filterbench.conformance.verdicts import apart
from filterbench.models.numerics.arrays import Array, apply_matrix

ROUNDING = 1e-3  # of a standard deviation: room for single precision, far below any mistake
_STANDARD_ERRORS = 6
_UNKNOWN_SIZE = 100


class Gap(NamedTuple):
    """In one moment, after one call."""

    cycle: int
    method: str
    moment: str
    excess: float
    """The largest departure over what is allowed, so that 1 is the limit."""
    misfit: float
    """The sum of the squares of those ratios."""
    exact: bool
    found: Array
    expected: Array
    scale: Array

    @property
    def aspect(self) -> tuple[str, str]:
        return self.method, self.moment

    def describe(self, reference: str = "the Kalman filter") -> str:
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(np.abs(self.found - self.expected) / self.scale, nan=np.inf)
        place = np.unravel_index(ratios.argmax(), ratios.shape)
        if self.moment == "mean" or place[0] == place[1]:
            entry = f"{'mean' if self.moment == 'mean' else 'variance'} of variable {place[0]}"
        else:
            entry = f"covariance of variables {place[0]} and {place[1]}"
        found, expected = apart(self.found[place], self.expected[place])
        average = "" if self.exact else " on average"
        return (
            f"after {self.method} in cycle {self.cycle} the {entry} is {found}{average}, "
            f"where {reference} has {expected}"
        )


def gaps(
    subject: Subject, trace: Trace, recipe: Recipe = (), slack: float = 0.0, floor: float = 0.0
) -> list[Gap]:
    """`slack` is allowed on top, in standard deviations; a variance counts as at least `floor`."""
    # One yardstick for all recipes, or the one with the widest covariance would fit anything.
    if not trace.scales:
        for stage in stages(subject, trace):
            usual = stage.covariance.reshape(-1, *trace.probe.P0.shape).mean(axis=0)
            trace.scales.append(np.nan_to_num(usual + usual.T, posinf=0, neginf=0) / 2)
    return [
        gap
        for stage, usual in zip(stages(subject, trace, recipe), trace.scales, strict=True)
        for gap in _gaps_at(subject, trace, stage, usual + floor * np.eye(len(usual)), slack)
    ]


def _is_exact(subject: Subject, trace: Trace, stage: Stage, moment: str) -> bool:
    if subject.kind in (Kind.DETERMINISTIC, Kind.PARTICLE, Kind.HIDDEN):
        return subject.kind is Kind.DETERMINISTIC
    if stage.method == "predict":
        own = stage.shown.matrix is None  # a reported matrix need not be the members' own
        return own and stage.cycle > 1 and not trace.probe.Q.any()
    drowned = moment == "mean" and np.min(trace.probe.surprise) >= 1e4  # its perturbations
    return subject.kind is Kind.SQUARE_ROOT or bool(drowned)


def _gaps_at(
    subject: Subject, trace: Trace, stage: Stage, usual: Array, slack: float
) -> Iterator[Gap]:
    shown, spreads = stage.shown, np.sqrt(np.abs(usual.diagonal()).clip(1e-300))

    def gap(moment: str, found: Array, wanted: Array) -> Gap:
        scale = spreads if moment == "mean" else np.outer(spreads, spreads)
        wanted = np.broadcast_to(wanted, found.shape)
        errors = np.nan_to_num((found - wanted) / scale, nan=1e100, posinf=1e100, neginf=1e100)
        if exact := _is_exact(subject, trace, stage, moment):
            far = np.min(trace.probe.surprise) if moment == "mean" else 1.0
            ratios = np.abs(errors) / (ROUNDING * max(far, 1.0) + slack)
            row = int(ratios.reshape(len(ratios), -1).max(axis=1).argmax())
            found, wanted = found[row], wanted[row]
        else:
            white = _whitened(errors, usual / np.outer(spreads, spreads))
            ratios = np.abs(white.mean(axis=0)) / (_chance(subject, trace, white) + slack)
            found, wanted = found.mean(axis=0), wanted.mean(axis=0)
        excess, misfit = float(ratios.max()), float((ratios.clip(max=1e100) ** 2).sum())
        return Gap(stage.cycle, stage.method, moment, excess, misfit, exact, found, wanted, scale)

    yield gap("mean", shown.mean, stage.mean)
    if shown.covariance is None:
        return
    whole = gap("covariance", shown.covariance, stage.covariance)
    if subject.kind is not Kind.PARTICLE or stage.method == "update":
        yield whole
    elif shown.ensemble is not None and not trace.probe.noise_each_step:
        # Its noise may wait for the observation, as may a matrix that it reports.
        waiting = gap("covariance", shown.covariance, stage.covariance - trace.probe.Q)
        yield waiting if waiting.excess <= 1 < whole.excess else whole


def _whitened(errors: Array, correlation: Array) -> Array:
    """So that a fault counts in a narrow direction as it does in a wide one."""
    values, vectors = np.linalg.eigh(correlation)
    whitener = (vectors / np.sqrt(values.clip(1e-3))) @ vectors.T
    return apply_matrix(whitener, errors) if errors.ndim == 2 else whitener @ errors @ whitener


def _chance(subject: Subject, trace: Trace, errors: Array) -> Array:
    """Standard errors of the replicates' average, and a bias of the order 1/N."""
    members = trace.members or subject.working_size or _UNKNOWN_SIZE
    weighted = subject.kind in (Kind.PARTICLE, Kind.HIDDEN)
    effective = members / 5 if weighted else members
    bias = 4 / effective + subject.fixed_jitter
    if subject.generator == "fixed":  # every replicate has the same noise
        return np.asarray(bias + _STANDARD_ERRORS * np.sqrt(1.5 / effective))
    scatter = np.minimum(errors.std(axis=0, ddof=1), 4 / np.sqrt(effective))  # noise is no excuse
    return bias + _STANDARD_ERRORS * scatter / np.sqrt(len(errors))
