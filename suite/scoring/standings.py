"""How entries fare across the problems that share a budget of model runs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filterbench.metrics.cost import OVER_BUDGET
from filterbench.scoring import statistics
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.views import Part, RunView


class Contest(NamedTuple):
    """One setting with a budget."""

    problem: str
    parts: dict[str, Part]
    """By their own names, best first."""

    def ratios(self, name: str) -> np.ndarray:
        """Of each replicate's RMSE to that of the best entry."""
        best = next(iter(self.parts.values()))
        return statistics.paired_ratios(self.parts[name].values("rmse"), best.values("rmse"))

    def has(self, name: str) -> bool:
        return name in self.parts and self.parts[name].status == "ok"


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
    budget: int
    contests: list[Contest]

    def standing(self, name: str) -> Standing:
        entered = [contest for contest in self.contests if contest.has(name)]
        if not entered:
            return Standing(0, Estimate(np.nan), np.nan, np.nan)
        ratios = [contest.ratios(name) for contest in entered]
        shared = min(map(len, ratios))
        with np.errstate(all="ignore"):
            logs = np.log([each[:shared] for each in ratios])
            # Where it diverged, it gains nothing from another problem where the best one did.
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
        """Best first. Means over different problems do not compare, so fewer rank lower."""
        names = dict.fromkeys(name for contest in self.contests for name in contest.parts)
        found = {name: self.standing(name) for name in names}
        return dict(sorted(found.items(), key=lambda item: (-item[1].entered, item[1].ratio.value)))


def divisions(run: RunView) -> list[Division]:
    """For each budget that at least two settings have."""
    found: dict[int, list[Contest]] = {}
    for experiment in run.experiments.values():
        budgets = [setting.run.budget for setting in experiment.spec.settings.values()]
        for setting, ranked in experiment.ranking.groupby("setting", sort=False):
            parts = [experiment.parts[entry] for entry in ranked["entry"]]
            if (budget := parts[0].spec.run.budget) and parts[0].status == "ok":
                name = problem_of(experiment.name) + f"/{setting}" * (budgets.count(budget) > 1)
                found.setdefault(budget, []).append(Contest(name, {p.own: p for p in parts}))
    return [Division(budget, found[budget]) for budget in sorted(found) if len(found[budget]) > 1]


def problem_of(experiment: str) -> str:
    return experiment.removeprefix("league-")


def absence(part: Part | None) -> str:
    """In a word or two, why it has no score; nothing if it has one."""
    if part is None:
        return "not run"
    if part.status == "skipped":
        return "over budget" if part.note.startswith(OVER_BUDGET) else "declines"
    return "failed" * (part.status == "failed")
