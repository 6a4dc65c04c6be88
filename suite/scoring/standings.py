"""How entries compare within one setting, and across the settings that share a budget."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filterbench.metrics.cost import OVER_BUDGET
from filterbench.models.numerics.arrays import Array
from filterbench.scoring import statistics
from filterbench.scoring.ranking import paired_ratio
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.views import ExperimentView, Part, RunView
from filterbench.spec.schema.experiment import full_name

BASELINES = ("climatology", "oi", "3dvar")


class Absence(StrEnum):
    """Why an entry has no score in a setting. The values are the words that reports print."""

    NOT_RUN = "not run"
    OVER_BUDGET = "over budget"
    DECLINES = "declines"
    FAILED = "failed"


@dataclass(frozen=True)
class Contest:
    """The entries of one setting, which share their truths."""

    experiment: ExperimentView
    setting: str
    parts: dict[str, Part]
    """By their names within the setting, best first."""

    @property
    def name(self) -> str:
        return full_name(self.experiment.name, self.setting).removesuffix("/")

    @property
    def budget(self) -> int | None:
        return self.best.spec.run.budget

    @property
    def problem(self) -> str:
        """Its name in a league. The setting is named only if the budget does not identify it."""
        budgets = [setting.run.budget for setting in self.experiment.spec.settings.values()]
        name = problem_of(self.experiment.name)
        return f"{name}/{self.setting}" if budgets.count(self.budget) > 1 else name

    @property
    def best(self) -> Part:
        return next(iter(self.parts.values()))

    @cached_property
    def best_by_filter(self) -> dict[str, Part]:
        """The best entry of each filter, best first."""
        found: dict[str, Part] = {}
        for part in self.parts.values():
            found.setdefault(part.filter, part)
        return found

    @property
    def baseline(self) -> Part | None:
        """The best entry of the first of the BASELINES that has scores here."""
        for name in BASELINES:
            part = self.best_by_filter.get(name)
            if part is not None and part.status == "ok":
                return part
        return None

    def has_scores(self, name: str) -> bool:
        return name in self.parts and self.parts[name].status == "ok"

    def ratios(self, part: Part) -> Array:
        """Return the entry's RMSE over the best entry's, (replicates,)."""
        return statistics.paired_ratios(part.values("rmse"), self.best.values("rmse"))

    def ratio_to_best(self, part: Part) -> Estimate:
        """Return the median of `ratios`, with its interval."""
        return paired_ratio(part.values("rmse"), self.best.values("rmse"))

    def skill(self, part: Part) -> Estimate:
        """Return the median of 1 − RMSE / baseline RMSE, which is NaN without a baseline."""
        if self.baseline is None:
            return Estimate(np.nan)
        value, low, high = paired_ratio(part.values("rmse"), self.baseline.values("rmse"))
        return Estimate(1 - value, 1 - high, 1 - low)


class Standing(NamedTuple):
    """An entry, over the problems in which it was scored."""

    entered: int
    ratio: Estimate
    """The median over replicates of the geometric mean over problems."""
    lost: float
    """The mean share."""
    spread_ratio: float
    """The median."""


@dataclass(frozen=True)
class Division:
    """The contests that have the same budget of model runs for each cycle."""

    budget: int
    contests: list[Contest]

    def standing(self, name: str) -> Standing:
        entered = [contest for contest in self.contests if contest.has_scores(name)]
        if not entered:
            return Standing(0, Estimate(np.nan), np.nan, np.nan)
        ratios = [contest.ratios(contest.parts[name]) for contest in entered]
        shared = min(map(len, ratios))
        with np.errstate(all="ignore"):
            logs = np.log([each[:shared] for each in ratios])
            # A divergence on one problem is not cancelled by the best entry's on another.
            means = np.where((logs == np.inf).any(axis=0), np.inf, np.exp(logs.mean(axis=0)))
        lost, spreads = (
            np.array([contest.parts[name].estimate(metric).value for contest in entered])
            for metric in ("lost", "spread_ratio")
        )
        known = spreads[~np.isnan(spreads)]
        typical = float(np.median(known)) if len(known) else np.nan
        return Standing(len(entered), statistics.median(means), float(lost.mean()), typical)

    @cached_property
    def standings(self) -> dict[str, Standing]:
        """By entry, best first. An entry that was scored on fewer problems ranks lower."""
        names = dict.fromkeys(name for contest in self.contests for name in contest.parts)
        found = {name: self.standing(name) for name in names}
        return dict(sorted(found.items(), key=lambda item: (-item[1].entered, item[1].ratio.value)))


def contests(run: RunView) -> list[Contest]:
    """Return a contest for each setting of a run that has entries."""
    found = []
    for experiment in run.experiments.values():
        for setting, ranked in experiment.ranking.groupby("setting", sort=False):
            parts = [experiment.parts[entry] for entry in ranked["entry"]]
            found.append(Contest(experiment, str(setting), {part.own: part for part in parts}))
    return found


def divisions(run: RunView) -> list[Division]:
    """Return a division for each budget that at least two settings have, smallest first."""
    found: dict[int, list[Contest]] = {}
    for contest in contests(run):
        if contest.budget and contest.best.status == "ok":
            found.setdefault(contest.budget, []).append(contest)
    return [Division(budget, found[budget]) for budget in sorted(found) if len(found[budget]) > 1]


def problem_of(experiment: str) -> str:
    """Return the short name under which the league shows one of its experiments."""
    return experiment.removeprefix("league-")


def absence(part: Part | None) -> Absence | None:
    """Return why an entry has no score, or None if it has one."""
    if part is None:
        return Absence.NOT_RUN
    if part.status == "failed":
        return Absence.FAILED
    if part.status == "skipped":
        # scores.csv records the reason only in the note, so this is the one place that reads it.
        return Absence.OVER_BUDGET if part.note.startswith(OVER_BUDGET) else Absence.DECLINES
    return None
