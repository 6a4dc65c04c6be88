"""How entries compare within one setting, and across those that share a group and a budget."""

from collections.abc import Sequence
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
LEVEL = 1.05  # errors within this factor of each other are level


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

    @property
    def metric(self) -> str:
        """The error that decides: that of the position for a target, and otherwise the RMSE."""
        return self.best.spec.deciding_metric

    @cached_property
    def by_error(self) -> list[Part]:
        """The entries that have scores, best first. Those that are lost come last."""
        scored = [part for part in self.parts.values() if part.status == "ok"]
        return sorted(scored, key=lambda part: (part.is_lost, part.estimate(self.metric).value))

    @cached_property
    def leader(self) -> Part:
        """The entry with the least error, or a steady one that is level with it if it is not."""
        first = self.by_error[0]
        steady = (part for part in self.by_error if not part.often_lost)
        return next((p for p in steady if not is_behind(self.ratio(p, first))), first)

    def ratios(self, part: Part, other: Part | None = None) -> Array:
        """An entry's error over the leader's, or over an `other` one's, on their shared truths."""
        own, others = part.values(self.metric), (other or self.leader).values(self.metric)
        shared = min(len(own), len(others))
        return statistics.paired_ratios(own[:shared], others[:shared])

    def ratio(self, part: Part, other: Part | None = None) -> Estimate:
        """The median of `ratios`, with its interval."""
        return statistics.median(self.ratios(part, other))

    def keeps_track(self, name: str) -> bool:
        return self.has_scores(name) and not self.parts[name].is_lost

    def ratio_to_best(self, part: Part) -> Estimate:
        """Return the median of the entry's RMSE over the least one, with its interval."""
        return paired_ratio(part.values("rmse"), self.best.values("rmse"))

    def skill(self, part: Part) -> Estimate:
        """Return the median of 1 − RMSE / baseline RMSE, which is NaN without a baseline."""
        if self.baseline is None:
            return Estimate(np.nan)
        value, low, high = paired_ratio(part.values("rmse"), self.baseline.values("rmse"))
        return Estimate(1 - value, 1 - high, 1 - low)


class Standing(NamedTuple):
    """An entry, over the problems of a division."""

    entered: int
    """The number of problems on which it has scores."""
    lost_on: int
    """The number of those on which it is lost."""
    ratio: Estimate
    """The median over replicates of the geometric mean over problems. It is NaN unless the entry
    keeps track on all that any entry does, so that every mean is over the same problems."""
    lost: float
    """The mean share of lost runs."""
    spread_ratio: float
    """The median."""
    is_steady: bool
    """Whether it seldom loses track, on every problem."""


@dataclass(frozen=True)
class Division:
    """The contests of one group that have the same budget of model runs for each cycle."""

    group: str
    budget: int
    contests: list[Contest]

    def standing(self, name: str) -> Standing:
        parts = [contest.parts[name] for contest in self.contests if contest.has_scores(name)]
        if not parts:
            return Standing(0, 0, Estimate(np.nan), np.nan, np.nan, False)
        lost, spreads = (
            np.array([part.estimate(metric).value for part in parts])
            for metric in ("lost", "spread_ratio")
        )
        known = spreads[~np.isnan(spreads)]
        return Standing(
            entered=len(parts),
            lost_on=sum(part.is_lost for part in parts),
            ratio=self._mean_ratio(name),
            lost=float(lost.mean()),
            spread_ratio=float(np.median(known)) if len(known) else np.nan,
            is_steady=not any(part.often_lost for part in parts),
        )

    def _mean_ratio(self, name: str) -> Estimate:
        solved = [contest for contest in self.contests if not contest.leader.is_lost]
        if not (solved and all(contest.keeps_track(name) for contest in solved)):
            return Estimate(np.nan)
        ratios = [contest.ratios(contest.parts[name]) for contest in solved]
        shared = min(map(len, ratios))
        with np.errstate(all="ignore"):
            logs = np.log([each[:shared] for each in ratios])
            # A divergence on one problem is not cancelled by the leader's on another.
            means = np.where((logs == np.inf).any(axis=0), np.inf, np.exp(logs.mean(axis=0)))
        return statistics.median(means)

    @cached_property
    def standings(self) -> dict[str, Standing]:
        """By entry, best first. An unsteady entry stands below the steady ones level with it."""

        def order(name: str) -> tuple[float, int, float]:
            entered, lost_on, ratio, lost, _, is_steady = found[name]
            if np.isnan(ratio.value):
                return np.inf, lost_on - entered, lost
            return ratio.value * (1 if is_steady else LEVEL), 0, 0

        names = dict.fromkeys(name for contest in self.contests for name in contest.parts)
        found = {name: self.standing(name) for name in names}
        return {name: found[name] for name in sorted(found, key=order)}


def is_behind(ratio: Estimate) -> bool:
    """Whether a ratio of errors lies above level, and its interval, if it has one, above 1."""
    return ratio.value > LEVEL and not ratio.low <= 1


def is_ahead(ratio: Estimate) -> bool:
    return ratio.value < 1 / LEVEL and not ratio.high >= 1


def shortlist(group: Sequence[Division]) -> list[str]:
    """A few entries, of which one is level with the leader in each of the group's contests.

    Of those that serve the most contests, it takes the cheapest that is level with their best.
    """
    merits, chosen = _merits(group), []
    unserved = [each for division in group for each in division.contests if not each.leader.is_lost]
    while unserved:
        served = {name: sum(_serves(name, each) for each in unserved) for name in merits}
        best, *others = (name for name in merits if served[name] == max(served.values()))
        level = [
            name
            for name in others
            if merits[name].kept == merits[best].kept
            and merits[name].ratio <= LEVEL * merits[best].ratio
        ]
        chosen.append(min([best, *level], key=lambda name: merits[name].model_runs))
        unserved = [contest for contest in unserved if not _serves(chosen[-1], contest)]
    return chosen


def by_merit(group: Sequence[Division]) -> list[str]:
    """A group's entries, by the contests in which they keep track, and then by their ratios."""
    return list(_merits(group))


class _Merit(NamedTuple):
    """Over the contests of a group in which an entry keeps track."""

    kept: int
    ratio: float
    model_runs: float


def _merits(group: Sequence[Division]) -> dict[str, _Merit]:
    """Best first."""
    every, found = [each for division in group for each in division.contests], {}
    for name in dict.fromkeys(name for each in every for name in each.parts):
        kept = [each for each in every if each.keeps_track(name)]
        ratios = [each.ratio(each.parts[name]).value for each in kept]
        runs = [each.parts[name].estimate("evaluations").value for each in kept]
        mean = float(np.prod(ratios) ** (1 / max(len(kept), 1)))
        found[name] = _Merit(len(kept), mean, max(np.nan_to_num(runs, nan=np.inf), default=np.inf))
    return dict(sorted(found.items(), key=lambda item: (-item[1].kept, item[1].ratio)))


def _serves(name: str, contest: Contest) -> bool:
    if not contest.keeps_track(name):
        return False
    part, leader = contest.parts[name], contest.leader
    is_level = part is leader or contest.ratio(part).value <= LEVEL
    return is_level and part.often_lost <= leader.often_lost


def contests(run: RunView) -> list[Contest]:
    """Return a contest for each setting of a run that has entries."""
    found = []
    for experiment in run.experiments.values():
        for setting, ranked in experiment.ranking.groupby("setting", sort=False):
            parts = [experiment.parts[entry] for entry in ranked["entry"]]
            found.append(Contest(experiment, str(setting), {part.own: part for part in parts}))
    return found


def divisions(run: RunView) -> list[Division]:
    """Return a division for each group and budget that at least two settings have."""
    found: dict[tuple[str, int], list[Contest]] = {}
    for contest in contests(run):
        if contest.budget and contest.best.status == "ok":
            found.setdefault((contest.experiment.spec.group, contest.budget), []).append(contest)
    return [Division(*key, found[key]) for key in sorted(found) if len(found[key]) > 1]


def groups(league: Sequence[Division]) -> dict[str, list[Division]]:
    names = dict.fromkeys(division.group for division in league)
    return {name: [each for each in league if each.group == name] for name in names}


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
