"""Scoring points by the log-likelihood of real observations, as `assimilate` computes it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from filterbench.data.assimilation import read_data
from filterbench.data.filtering import run_entry
from filterbench.data.tables.observations import ObservationTable
from filterbench.data.tables.remarks import Remarks
from filterbench.errors import InputError
from filterbench.execution.session import Progress
from filterbench.execution.tasks import thread_pools
from filterbench.spec.user_code.loading import is_log
from filterbench.spec.user_code.logged import ONLY_FOR_ASSIMILATE
from filterbench.tuning.copies import with_settings
from filterbench.tuning.target import Target
from filterbench.tuning.trials import Point, Trial


@dataclass
class LikelihoodObjective:
    """Scores points on a table. A random filter has the same seeds at every point."""

    target: Target
    observations: Any
    seed: int
    decimal: str | None = None
    encoding: str | None = None
    progress: Progress | None = None
    is_random: bool = False
    """Whether the filter has proved to be random, so that its likelihood is an estimate."""
    remarks: Remarks = field(default_factory=Remarks)
    """What the first reading of the table inferred or warned of."""
    _done: int = 0
    _tables: dict[tuple[str, int], ObservationTable] = field(default_factory=dict)

    def __post_init__(self) -> None:
        target = self.target
        if is_log(target.entry.filter, target.entry.parameters):
            raise InputError(
                f"{target.experiment.path}: entries.{target.name}: {ONLY_FOR_ASSIMILATE}"
            )

    def score(self, points: Sequence[Point]) -> list[Trial]:
        trials, total = [], self._done + len(points)
        for point in points:
            # Each trial builds the system anew, and threads slow down its small matrices.
            with thread_pools().limit(limits=1):
                trials.append(self._trial(point))
            self._done += 1
            if self.progress:
                self.progress(self._done, total)
        return trials

    def _trial(self, point: Point) -> Trial:
        target = self.target
        spec = with_settings(target.experiment, {target.setting_name: target.setting_at(point)})
        remarks = Remarks() if self._done else self.remarks
        [data] = read_data(
            spec,
            self.observations,
            self.decimal,
            self.encoding,
            remarks,
            self._tables,
            target.experiment,
        ).values()
        run = run_entry(data, target.name, target.name, self.seed, lambda _: None)
        self.is_random |= run.is_random
        if run.status != "ok":
            return Trial(point, error=f"{run.status}: {'; '.join(run.notes)}")
        value = run.scores["log_likelihood"]
        if np.isnan(value) and not self._done:
            reason = "; ".join(run.notes) or "it shows no covariance and no ensemble"
            raise InputError(
                f"{target.name} has no log-likelihood ({reason}); tune a filter that has one"
            )
        if not np.isfinite(value):
            return Trial(point, error=f"has the log-likelihood {value}")
        return Trial(point, -value, -value, columns={"log_likelihood": value})
