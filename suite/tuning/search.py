"""One search of `tune`: every point of a grid, with an optimiser over any ranges at each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from filterbench.errors import InputError
from filterbench.models.parameters import BadKey
from filterbench.spec.reading.grids import points
from filterbench.tuning.ranges import Effort, Optimum, Range, minimise
from filterbench.tuning.trials import Point, Trial, best_trial, edges, label_of
from filterbench.wording import count_of

_MOST_ERRORS_SHOWN = 3


@dataclass
class Search:
    """Chooses the points, remembers their trials, and says what is doubtful about the best."""

    objective: Callable[[Sequence[Point]], list[Trial]]
    grid: Mapping[str, list[Any]]
    ranges: Mapping[str, Range]
    trials: dict[str, Trial] = field(default_factory=dict)
    optimum: Optimum | None = None
    """None if no point has a score."""

    def run(self, effort: Callable[[], Effort]) -> None:
        """Search. `effort` is asked after the first trial, which shows if the score is random."""
        try:
            grid_points = points(dict(self.grid), "--grid") if self.grid else [{}]
        except BadKey as error:
            raise InputError(str(error)) from None
        # An error in these first points is one in the request, and stops the search.
        centre = {key: each.at(0.5) for key, each in self.ranges.items()}
        first = self.objective([point | centre for point in grid_points])
        self.trials = {label_of(trial.point): trial for trial in first}
        if self.ranges:
            optima = [self._minimise(point, effort()) for point in grid_points]
        else:
            optima = [Optimum(trial, converged=True, idle_keys=[]) for trial in first]
        scored = [each for each in optima if each.trial.has_score]
        if scored:
            best = best_trial(each.trial for each in scored)
            self.optimum = next(each for each in scored if each.trial is best)

    def score(self, point: Point) -> Trial:
        """The trial of a point, which fails if the experiment refuses its values."""
        label = label_of(point)
        if label not in self.trials:
            try:
                [self.trials[label]] = self.objective([point])
            except InputError as error:
                self.trials[label] = Trial(point, error=f"was refused: {error}")
        return self.trials[label]

    @property
    def best(self) -> Point:
        return dict(self.optimum.trial.point) if self.optimum else {}

    @property
    def edges(self) -> dict[str, str]:
        ends = {key: [each.low, each.high] for key, each in self.ranges.items()}
        return edges(self.best, {**self.grid, **ends}) if self.optimum else {}

    def table(self) -> pd.DataFrame:
        best = self.optimum.trial if self.optimum else None
        trials = self.trials.values()
        table = pd.DataFrame([trial.point | dict(trial.columns) for trial in trials])
        return table.assign(best=[trial is best for trial in trials])

    def rows_from_best(self) -> list[int]:
        trials = list(self.trials.values())
        return sorted(range(len(trials)), key=lambda row: trials[row].sort_key)

    def warnings(self) -> list[str]:
        found = self._failure_warnings()
        if self.optimum is None:
            where = "ranges" if self.ranges else "grid"
            return [*found, f"no point of the {where} gave a finite score; widen the {where}"]
        if not self.optimum.converged:
            found.append(
                "the optimiser did not converge, so a better point may exist; narrow the ranges, "
                "or tune fewer keys"
            )
        for key in self.optimum.idle_keys:
            found.append(f"{key} has no effect on the score, so its value is arbitrary")
        for key, side in self.edges.items():
            where = "range" if key in self.ranges else "grid"
            found.append(
                f"{key} = {self.best[key]} lies on the {side} edge of the {where}; extend it"
            )
        return found

    def _minimise(self, fixed: Point, effort: Effort) -> Optimum:
        return minimise(lambda point: self.score(fixed | point), self.ranges, effort)

    def _failure_warnings(self) -> list[str]:
        failed = {label: trial.error for label, trial in self.trials.items() if trial.error}
        first_with: dict[str, str] = {}
        for label, error in failed.items():
            first_with.setdefault(error, label)
        found = [f"{label} {error}" for error, label in first_with.items()]
        if not self.ranges:
            return found
        diverged = [trial for trial in self.trials.values() if trial.diverged > 0]
        total = count_of(len(self.trials), "trial")
        found = found[:_MOST_ERRORS_SHOWN]
        if failed:
            found.insert(0, f"{len(failed)} of {total} failed")
        if diverged:
            found.append(f"runs diverged in {len(diverged)} of {total}")
        return found
