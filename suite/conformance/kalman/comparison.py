"""How far a filter lies from the Kalman filter, against what rounding or chance allows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from filterbench.conformance.kalman.reference import Edits, Stage, accepted_edits, stages
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.probing.trace import Trace
from filterbench.conformance.tolerances import ROUNDING
from filterbench.conformance.verdicts import format_pair
from filterbench.models.numerics.arrays import Array, apply_matrix

HUGE_INNOVATION = 100 / ROUNDING
"""An innovation, in standard deviations, so large that random perturbations do not matter."""
_HUGE = 1e100  # stands for NaN and infinity, and can still be squared


class Gap(NamedTuple):
    """The difference from the reference in one moment, the mean or the covariance, after a call."""

    cycle: int
    method: str
    moment: str
    when: str
    excess: float
    """The largest departure over what is allowed, so that 1 is the limit."""
    squared_error: float
    """The sum of the squares of those ratios."""
    exact: bool
    """Whether the reference has no sampling error here, so that only rounding is allowed."""
    found: Array
    expected: Array
    scale: Array

    @property
    def aspect(self) -> tuple[str, str]:
        return self.method, self.moment

    def describe(self, reference: str = "the Kalman filter") -> str:
        ratios = np.nan_to_num(np.abs(self.found - self.expected) / self.scale, nan=np.inf)
        place = np.unravel_index(ratios.argmax(), ratios.shape)
        if self.moment == "mean" or place[0] == place[1]:
            entry = f"{'mean' if self.moment == 'mean' else 'variance'} of variable {place[0]}"
        else:
            entry = f"covariance of variables {place[0]} and {place[1]}"
        found, expected = format_pair(self.found[place], self.expected[place])
        average = "" if self.exact else " on average"
        return f"{self.when} the {entry} is {found}{average}, where {reference} has {expected}"


class Comparison(NamedTuple):
    """A trace, and how strictly to hold it to a reference."""

    subject: Subject
    trace: Trace
    slack: float = 0.0
    """Allowed on top, in standard deviations."""
    floor: float = 0.0
    """Added to each variance by which a departure is measured."""
    only: str = ""
    """The one method to judge, if not both."""

    def gaps(self, edits: Edits = ()) -> list[Gap]:
        """One for each moment after each call, against the Kalman filter with these edits."""
        subject, trace = self.subject, self.trace
        found = list(stages(subject, trace, edits))
        # All edits are measured in the same units, or the widest covariance would fit anything.
        if not trace.reference_covariances:
            for stage in stages(subject, trace) if edits else found:
                usual = stage.covariance.reshape(-1, *trace.probe.P0.shape).mean(axis=0)
                trace.reference_covariances.append(_finite(usual + usual.T, 0.0) / 2)
        return [
            gap
            for stage, usual in zip(found, trace.reference_covariances, strict=True)
            if self.only in ("", stage.method) and not stage.shown.inferred
            for gap in self._gaps_at(stage, usual + self.floor * np.eye(len(usual)))
        ]

    def fits(self, edits: Edits) -> bool:
        return all(gap.excess <= 1 for gap in self.gaps(edits))

    def nearest(self) -> tuple[Edits, list[Gap]]:
        """Of the edits that are right for this filter, the best fit, and the faults that remain."""
        found = [(edits, self.gaps(edits)) for edits in accepted_edits(self.subject)]
        edits, gaps = min(found, key=lambda pair: sum(gap.squared_error for gap in pair[1]))
        return edits, [gap for gap in gaps if gap.excess > 1]

    def faults(self) -> list[Gap]:
        return self.nearest()[1]

    def _is_exact(self, stage: Stage, moment: str) -> bool:
        """Whether the reference gives this moment with no sampling error."""
        kind, probe = self.subject.kind, self.trace.probe
        if kind not in (Kind.SQUARE_ROOT, Kind.STOCHASTIC):
            return kind is Kind.DETERMINISTIC
        if stage.method == "predict":
            of_members = stage.shown.ensemble is not None or stage.shown.root is not None
            return of_members and stage.cycle > 1 and not probe.Q.any()
        if self.trace.forecasts[stage.cycle - 1].covariance is None:
            return False
        return kind is Kind.SQUARE_ROOT or (
            moment == "mean" and np.min(probe.innovation_size) >= HUGE_INNOVATION
        )

    def _gaps_at(self, stage: Stage, usual: Array) -> Iterator[Gap]:
        shown, probe = stage.shown, self.trace.probe
        yield self._gap(stage, usual, "mean", shown.mean, stage.mean)
        if shown.covariance is None:
            return
        whole = self._gap(stage, usual, "covariance", shown.covariance, stage.covariance)
        if self.subject.has_gain or stage.method == "update":
            yield whole
        elif shown.ensemble is not None and not probe.noise_each_step:
            # The noise of a particle filter may wait for the observation.
            without = stage.covariance - probe.at(stage.cycle).Q
            waiting = self._gap(stage, usual, "covariance", shown.covariance, without)
            yield waiting if waiting.excess <= 1 < whole.excess else whole

    def _gap(self, stage: Stage, usual: Array, moment: str, found: Array, wanted: Array) -> Gap:
        spreads = np.sqrt(np.abs(usual.diagonal()).clip(1 / _HUGE))
        scale = spreads if moment == "mean" else np.outer(spreads, spreads)
        wanted = np.broadcast_to(wanted, found.shape)
        errors = _finite((found - wanted) / scale, _HUGE)
        if exact := self._is_exact(stage, moment):
            reach = max(np.min(self.trace.probe.innovation_size), 1.0) if moment == "mean" else 1.0
            ratios = np.abs(errors) / (ROUNDING * reach + self.slack)
            row = int(ratios.reshape(len(ratios), -1).max(axis=1).argmax())
            found, wanted = found[row], wanted[row]
        else:
            white = _whiten(errors, usual / np.outer(spreads, spreads))
            ratios = np.abs(white.mean(axis=0)) / (self.subject.chance(white) + self.slack)
            found, wanted = found.mean(axis=0), wanted.mean(axis=0)
        excess, squared_error = float(ratios.max()), float((ratios.clip(max=_HUGE) ** 2).sum())
        when = self.trace.when(stage.cycle, stage.method)
        return Gap(
            stage.cycle,
            stage.method,
            moment,
            when,
            excess,
            squared_error,
            exact,
            found,
            wanted,
            scale,
        )


def _finite(values: Array, fill: float) -> Array:
    return np.where(np.isfinite(values), values, fill)


def _whiten(errors: Array, correlation: Array) -> Array:
    """Decorrelate the errors, so that a fault counts in a narrow direction as in a wide one."""
    values, vectors = np.linalg.eigh(correlation)
    whitener = (vectors / np.sqrt(values.clip(ROUNDING))) @ vectors.T
    is_mean = errors.shape[1:] == values.shape
    return apply_matrix(whitener, errors) if is_mean else whitener @ errors @ whitener
