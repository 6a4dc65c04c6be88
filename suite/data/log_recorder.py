"""Recording a logged entry, which is scored only on what its log has."""

from typing import Any

import numpy as np

from filterbench.data.logs import Log
from filterbench.data.recorder import Recorder
from filterbench.data.truth import whiten
from filterbench.metrics.belief import Belief
from filterbench.models.numerics.arrays import Array
from filterbench.spec.user_code.logged import LoggedEstimates
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle
from filterbench.wording import count_of

_NEEDS = (
    "NIS needs more than the log has: give forecast_mean or innovation, with its spread, or nis"
)


class LogRecorder(Recorder):
    """Leaves out the cycles in which the `log` is empty. The other arguments are a Recorder's."""

    def __init__(self, log: Log, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._log = log
        self._is_empty = np.isnan(log.analyses.means[:, 0])
        self._needs_correlations = False
        self._dof = np.zeros(len(self._is_empty), dtype=int)
        self.has_joint_nis = not any(
            each and each.lacks_correlations for each in (log.forecasts, log.innovations)
        )

    def forecast(self, cycle: Cycle, block: Block) -> None:
        forecasts = self._log.forecasts
        if forecasts is None or np.isnan(forecasts.means[cycle.number - 1]).any():
            return
        if forecasts.lacks_correlations and cycle.observation.size:
            jacobian = block.problem.observation_jacobian(block.mean[0])
            self._needs_correlations |= bool((np.count_nonzero(jacobian, axis=1) > 1).any())
        super().forecast(cycle, block)

    def _add_errors(self, row: int, mean: Array, belief: Belief | None) -> None:
        if not self._is_empty[row]:
            super()._add_errors(row, mean, belief)

    @np.errstate(all="ignore")
    def finish(self) -> Array:
        log, forecasts = self._log, self.forecasts
        scores = super().finish()
        self.means[self._is_empty] = self._variances[self._is_empty] = np.nan
        self.observed_analysis[:, self._is_empty[:: self.stride]] = np.nan
        is_read = ~np.isnan(self._values)
        is_read[: self._burn_in] = False
        nis, dof = self._logged_nis(is_read)
        forecasts.distances[:, 0], self._dof = nis, dof
        # A likelihood compares with the others only if it is of all the same values.
        if not (log.forecasts and self.has_joint_nis and dof.sum() == is_read.sum()):
            scores[0] = np.nan
        squares = forecasts.innovations[~np.isnan(forecasts.innovations)] ** 2
        scores[1] = np.sqrt(squares.sum() / np.float64(len(squares)))
        scores[2] = nis[dof > 0].sum() / np.float64(dof.sum())
        self.notes += self._limits(int(is_read.sum()))
        return scores

    @property
    def nis_dof(self) -> Array:
        return self._dof

    def _logged_nis(self, is_read: Array) -> tuple[Array, Array]:
        """Each cycle's NIS and its degrees of freedom, each (cycles,)."""
        log, forecasts = self._log, self.forecasts
        if log.nis is not None:
            return log.nis, np.where(np.isnan(log.nis), 0, is_read.sum(axis=1))
        nis = forecasts.distances[:, 0].copy()
        if log.innovations:
            nis = self._take_innovations(log.innovations, is_read)
        if self._needs_correlations:
            forecasts.normalised[:] = self.normal_scores[:] = np.nan
        if not self.has_joint_nis:
            nis = np.nansum(forecasts.normalised**2, axis=1)
        return nis, np.count_nonzero(~np.isnan(forecasts.normalised), axis=1)

    def _take_innovations(self, logged: LoggedEstimates, is_read: Array) -> Array:
        """Put them in place of our own, and return each cycle's NIS."""
        forecasts, spreads = self.forecasts, logged.spreads
        wrapped = self._system.sensor(1).angles.wrapped(logged.means)
        forecasts.innovations[:] = innovations = np.where(is_read, wrapped, np.nan)
        if spreads is None:
            return np.full(len(innovations), np.nan)
        variances = spreads if spreads.ndim == 2 else spreads.diagonal(0, 1, 2)
        normalised = innovations / np.sqrt(variances)
        nis = np.nansum(normalised**2, axis=1)
        if spreads.ndim == 3:
            pairs = ~np.isnan(normalised[:, :, None] + normalised[:, None])
            normalised[(pairs & np.isnan(spreads)).any(axis=(1, 2))] = np.nan
            known = np.where(np.isnan(normalised), 0.0, innovations)
            nis = (whiten(known, np.where(pairs, spreads, 0.0))[0] ** 2).sum(axis=1)
        forecasts.normalised[:] = self.normal_scores[:] = normalised
        return nis

    def _limits(self, readings: int) -> list[str]:
        """Say what the log lacks, and what stands in for it."""
        log, notes = self._log, []
        if self._needs_correlations:
            notes.append("NIS needs forecast_covariance, as a reading depends on several variables")
        elif not self._dof.any():
            notes.append(_NEEDS)
        else:
            if log.forecasts:
                notes.append("its NIS takes H and R from the experiment")
            if not self.has_joint_nis and self._values.shape[1] > 1:
                notes.append("its NIS sums each value's own term, as the log has no correlations")
            if lacking := readings - int(self._dof.sum()):
                notes.append(f"its NIS leaves out {count_of(lacking, 'value')} with empty cells")
        if self.errors and log.analyses.spreads is None:
            notes.append("NEES needs std, variance or covariance")
        elif self.errors and log.analyses.lacks_correlations:
            notes.append("its NEES sums each variable's own term, as the log has no correlations")
        return notes
