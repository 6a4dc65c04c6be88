"""The one search that tunes every entrant of the league, and a filter that is ranked against them.

Each parameter has a ladder of values. The search tries a coarse grid, and then the neighbours of
the best point, at a distance that halves until it is one rung.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from filterbench.execution.preflight import preflight
from filterbench.execution.session import Progress, Session
from filterbench.spec.schema.experiment import Entry, Experiment, full_name
from filterbench.spec.schema.sections import MAX_REPLICATES
from filterbench.twin.outcome import Outcome

MAX_TRIALS = 20
_TRUTHS_SCORED_FOR_ONE_TUNED = 4

Ladder = Sequence[Mapping[str, Any]]
"""Values in order. A rung may set several parameters that go together."""
Point = tuple[int, ...]
Place = tuple[str, str, str]
"""The names of an experiment, a setting and an entry."""


def ladder(name: str, *values: Any) -> Ladder:
    return [{name: value} for value in values]


INFLATION = ladder(
    "inflation",
    0.5,
    0.9,
    1.0,
    1.01,
    1.02,
    1.035,
    1.05,
    1.07,
    1.1,
    1.15,
    1.2,
    1.3,
    1.4,
    1.6,
    2.0,
    3.0,
)
HALFWIDTH = ladder("halfwidth", 1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 25.0)


@dataclass
class Trial:
    """One point's runs on the tuning truths."""

    errors: list[float]
    trouble: str
    """Why it was skipped or failed, if it was."""

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "Trial":
        rows = [row for outcome in outcomes for row in outcome.rows]
        notes = [row["note"] for row in rows if row["status"] in ("skipped", "failed")]
        return cls(
            [row["rmse"] if row["status"] == "ok" else np.inf for row in rows], *notes[:1] or [""]
        )

    @property
    def merit(self) -> tuple[float, ...]:
        """Less is better. As in `tune`, a point that sometimes loses track is not chosen."""
        errors = np.array(self.errors)
        return bool(self.trouble), np.isinf(errors).sum(), errors.mean(), float(np.median(errors))


@dataclass
class Search:
    entry: Entry
    """With the parameters that are not searched."""
    ladders: Sequence[Ladder] = ()
    exhaustive: bool = False
    trials: dict[Point, Trial] = field(default_factory=dict)
    _rounds: int = 0

    @property
    def best(self) -> Point:
        return min(self.trials, key=lambda point: self.trials[point].merit)

    def values(self, point: Point) -> dict[str, Any]:
        rungs = (each[place] for each, place in zip(self.ladders, point, strict=True))
        return {name: value for rung in rungs for name, value in rung.items()}

    def entry_at(self, point: Point) -> Entry:
        parameters = self.entry.parameters | self.values(point)
        return self.entry.model_copy(update={"parameters": parameters})

    @property
    def at_an_end(self) -> list[str]:
        """The parameters whose best value is the first or the last of their ladder."""
        ends = zip(self.ladders, self.best, strict=True)
        return [
            next(iter(each[i])) for each, i in ends if len(each) > 1 and i in (0, len(each) - 1)
        ]

    def next_points(self) -> list[Point]:
        """None are left when it has ended."""
        levels = 5 if len(self.ladders) == 1 else 3
        if not self.trials:
            return list(itertools.product(*(self._coarse(len(x), levels) for x in self.ladders)))
        if self.trials[self.best].trouble:
            return []
        while True:
            self._rounds += 1
            strides = [max(round(len(x) / (levels + 1) / 2**self._rounds), 1) for x in self.ladders]
            fresh = [point for point in self._neighbours(strides) if point not in self.trials]
            if fresh or max(strides, default=1) == 1:
                return fresh[: max(MAX_TRIALS - len(self.trials), 0)]

    def _coarse(self, rungs: int, levels: int) -> Sequence[int]:
        if self.exhaustive or rungs <= levels:
            return range(rungs)
        return [round((rungs - 1) * level / (levels + 1)) for level in range(1, levels + 1)]

    def _neighbours(self, strides: Sequence[int]) -> Iterator[Point]:
        best = self.best
        for axis, stride in enumerate(strides):
            for place in (best[axis] - stride, best[axis] + stride):
                inside = min(max(place, 0), len(self.ladders[axis]) - 1)
                yield *best[:axis], inside, *best[axis + 1 :]


@dataclass
class Arena:
    """Runs trials in the settings of some experiments, on truths that no scored run sees."""

    session: Session
    experiments: Sequence[Experiment]
    progress: Progress | None = None
    most_truths: int = MAX_REPLICATES

    def search(self, searches: Mapping[Place, Search]) -> None:
        """All advance together, a round at a time."""
        while wanted := {
            (*place[:2], f"{place[2]} {point}"): (search, point)
            for place, search in searches.items()
            for point in search.next_points()
        }:
            entries = {place: search.entry_at(point) for place, (search, point) in wanted.items()}
            for place, trial in self.trials(entries).items():
                search, point = wanted[place]
                search.trials[point] = trial

    def trials(self, entries: Mapping[Place, Entry], brief: bool = False) -> dict[Place, Trial]:
        """A `brief` trial is one short run."""
        grouped: dict[str, dict[str, dict[str, Entry]]] = {}
        for (experiment, setting, name), entry in entries.items():
            guest = entry.model_copy(update={"added": True})  # so that all of them may decline
            grouped.setdefault(experiment, {}).setdefault(setting, {})[name] = guest
        session, turn = self.session, len(self.session.experiments)
        copies = [
            self._copy(each, f"{each.name} {turn}", grouped[each.name], brief)
            for each in self.experiments
            if each.name in grouped
        ]
        session.start(session.add(copies, "tuning"))
        found = {}
        for done, place in enumerate(entries, 1):
            found[place] = Trial.of(session.outcomes((f"{place[0]} {turn}", full_name(*place[1:]))))
            if self.progress:
                self.progress(done, len(entries))
        return found

    def _copy(
        self,
        experiment: Experiment,
        name: str,
        entries: Mapping[str, dict[str, Entry]],
        brief: bool,
    ) -> Experiment:
        settings = {}
        for key, chosen in entries.items():
            setting = experiment.settings[key]
            truths = max(setting.run.replicates // _TRUTHS_SCORED_FOR_ONE_TUNED, 1)
            size = {"replicates": min(truths, self.most_truths)}
            if brief:
                size = {"replicates": 1, "cycles": 20, "burn_in": 0}
            # Only the error counts, so the costly measures of the spread are taken just once.
            metrics = setting.metrics.model_copy(update={"every": setting.run.cycles})
            run = setting.run.model_copy(update=size)
            changes = {"entries": chosen, "diagnostics": {}, "run": run, "metrics": metrics}
            settings[key] = setting.model_copy(update=changes)
        bare: dict[str, Any] = {"claims": {}, "measurements": {}, "figures": {}}
        return preflight(experiment.model_copy(update={"name": name, "settings": settings} | bare))
