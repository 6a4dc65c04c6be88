"""The search over ladders, which are short ordered lists of a parameter's usual values.

It tries a coarse grid over the first two ladders, and then the neighbours of the best point, on
two ladders at a time, at a distance that halves until it is one rung. Many searches advance
together, so that all workers stay busy.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from filterbench.execution.preflight import preflight
from filterbench.execution.session import Progress, Session
from filterbench.metrics.accuracy import POSITION_ERROR
from filterbench.spec.schema.experiment import Entry, Experiment, full_name
from filterbench.spec.schema.sections import MAX_REPLICATES
from filterbench.tuning.copies import with_entries, with_parameters, with_settings
from filterbench.tuning.trials import Point, Trial, best_trial, edges
from filterbench.twin.outcome import Outcome

MAX_TRIALS = 36
_SCORED_TRUTHS_PER_TUNING_TRUTH = 4

Ladder = Sequence[Mapping[str, Any]]
"""Values in order. A rung may set several parameters that go together."""
Rungs = tuple[int, ...]
"""An index into each ladder."""
EntryKey = tuple[str, str, str]
"""The names of an experiment, a setting and an entry."""


def ladder(name: str, *values: Any) -> Ladder:
    return [{name: value} for value in values]


@dataclass
class LadderSearch:
    """The state of the search for one entry."""

    entry: Entry
    """The filter, with the parameters that are not searched."""
    ladders: Sequence[Ladder] = ()
    exhaustive: bool = False
    """Whether every combination is tried."""
    trials: dict[Rungs, Trial] = field(default_factory=dict)
    starts: Sequence[int] = ()
    """The rung at which each ladder after the first two waits during the coarse grid."""
    max_trials: int = MAX_TRIALS
    _rounds: int = 0

    @property
    def best(self) -> Trial:
        return best_trial(self.trials.values())

    @property
    def best_entry(self) -> Entry:
        return with_parameters(self.entry, self.best.point) if self.trials else self.entry

    @property
    def keys_on_an_edge(self) -> list[str]:
        values = {}
        for each in self.ladders:
            key = next(iter(each[-1]))
            if self.best.point.get(key):  # at zero, or on an empty rung, a feature is off
                values[key] = [rung.get(key, 0) for rung in each]
        return list(edges(self.best.point, values))

    def point_at(self, rungs: Rungs) -> Point:
        chosen = (each[index] for each, index in zip(self.ladders, rungs, strict=True))
        return {name: value for rung in chosen for name, value in rung.items()}

    def next_rungs(self) -> list[Rungs]:
        """What to try in the next round. The list is empty when the search has ended."""
        levels = 5 if len(self.ladders) == 1 else 3
        if not self.trials:
            gridded = self.ladders if self.exhaustive else self.ladders[:2]
            coarse = [self._coarse(len(each), levels) for each in gridded]
            return [(*rungs, *self.starts) for rungs in itertools.product(*coarse)]
        if self.best.error:
            return []
        pairs = [range(len(self.ladders))[at : at + 2] for at in range(0, len(self.ladders), 2)]
        pairs = pairs[1:] + pairs[:1]  # the ladders that have waited come first
        settled = 0
        while settled < len(pairs):
            visits, turn = divmod(self._rounds, len(pairs))
            self._rounds += 1
            strides = {axis: self._stride(axis, levels, visits) for axis in pairs[turn]}
            if untried := [each for each in self._neighbours(strides) if each not in self.trials]:
                return untried[: max(self.max_trials - len(self.trials), 0)]
            settled = settled + 1 if max(strides.values()) == 1 else 0
        return []

    def _stride(self, axis: int, levels: int, visits: int) -> int:
        halvings = visits + 1 if axis < 2 else visits  # the coarse grid was the first visit
        return max(round(len(self.ladders[axis]) / (levels + 1) / 2**halvings), 1)

    def _coarse(self, length: int, levels: int) -> Sequence[int]:
        if self.exhaustive or length <= levels:
            return range(length)
        return [round((length - 1) * level / (levels + 1)) for level in range(1, levels + 1)]

    def _neighbours(self, strides: Mapping[int, int]) -> Iterator[Rungs]:
        best = self.best
        centre = next(rungs for rungs, trial in self.trials.items() if trial is best)
        for axis, stride in strides.items():
            for index in (centre[axis] - stride, centre[axis] + stride):
                inside = min(max(index, 0), len(self.ladders[axis]) - 1)
                yield *centre[:axis], inside, *centre[axis + 1 :]


@dataclass
class LadderRunner:
    """Runs trials in the settings of some experiments, on truths that no scored run sees."""

    session: Session
    experiments: Sequence[Experiment]
    progress: Progress | None = None
    max_truths: int = MAX_REPLICATES

    def search(self, searches: Mapping[EntryKey, LadderSearch]) -> None:
        """Take all the searches to their ends, a round at a time."""
        while True:
            pending = {
                (experiment, setting, f"{name} {rungs}"): (search, rungs)
                for (experiment, setting, name), search in searches.items()
                for rungs in search.next_rungs()
            }
            if not pending:
                return
            entries = {
                key: with_parameters(search.entry, search.point_at(rungs))
                for key, (search, rungs) in pending.items()
            }
            for key, outcomes in self.run(entries).items():
                search, rungs = pending[key]
                search.trials[rungs] = error_trial(search.point_at(rungs), outcomes)

    def run(
        self, entries: Mapping[EntryKey, Entry], brief: bool = False
    ) -> dict[EntryKey, list[Outcome]]:
        """Run each entry on the tuning truths of its setting, or if `brief` on one short truth."""
        grouped: dict[str, dict[str, dict[str, Entry]]] = {}
        for (experiment, setting, name), entry in entries.items():
            guest = entry.model_copy(update={"added": True})  # so that all of them may decline
            grouped.setdefault(experiment, {}).setdefault(setting, {})[name] = guest
        session, batch = self.session, len(self.session.experiments)
        copies = [
            self._copy(each, f"{each.name} {batch}", grouped[each.name], brief)
            for each in self.experiments
            if each.name in grouped
        ]
        session.start(session.add(copies, "tuning"))
        outcomes = {}
        for done, key in enumerate(entries, 1):
            outcomes[key] = session.outcomes((f"{key[0]} {batch}", full_name(*key[1:])))
            if self.progress:
                self.progress(done, len(entries))
        return outcomes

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
            truths = max(setting.run.replicates // _SCORED_TRUTHS_PER_TUNING_TRUTH, 1)
            size = {"replicates": min(truths, self.max_truths)}
            if brief:
                size = {"replicates": 1, "cycles": 20, "burn_in": 0}
            # Only the error counts, so the costly measures of the spread are taken just once.
            metrics = setting.metrics.replace(every=setting.run.cycles)
            setting = setting.model_copy(update={"metrics": metrics})
            settings[key] = with_entries(setting, chosen, **size)
        return preflight(with_settings(experiment, settings, name=name))


def error_trial(point: Point, outcomes: Sequence[Outcome]) -> Trial:
    """Make the trial of a point from its runs. The loss is the position error, or else the RMSE."""
    rows = [row for outcome in outcomes for row in outcome.rows]
    errors = np.array(
        [row.get(POSITION_ERROR, row["rmse"]) if row["status"] == "ok" else np.inf for row in rows]
    )
    notes = (row["note"] for row in rows if row["status"] in ("skipped", "failed"))
    return Trial(
        point,
        mean_loss=float(errors.mean()),
        median_loss=float(np.median(errors)),
        diverged=float(np.isinf(errors).mean()),
        error=next(notes, ""),
    )
