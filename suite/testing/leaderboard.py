"""Gathering the outcomes of a pytest run, and writing its results."""

import json
import shutil
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from filterbench.errors import ResultsError
from filterbench.execution.session import PartName, Session
from filterbench.reports.pages.summary import summary
from filterbench.reports.results import Results
from filterbench.results.gathering import gather
from filterbench.results.provenance import describe_run
from filterbench.running import all_overrides
from filterbench.spec.schema.experiment import Experiment
from filterbench.twin.outcome import Outcome


def option_overrides(config: pytest.Config) -> dict[str, Any]:
    """The overrides that pytest's command line asks for."""
    return all_overrides(
        None, config.option.filterbench_replicates, config.option.filterbench_cycles
    )


@dataclass
class SessionReport:
    """The outcomes of one session, in a form that an xdist worker can send."""

    experiments: list[Experiment]
    outcomes: dict[PartName, list[Outcome]]
    jobs: int

    @classmethod
    def of(cls, session: Session) -> "SessionReport":
        return cls(list(session.experiments.values()), session.finished(), session.jobs)

    def as_json(self) -> dict[str, Any]:
        return {
            "experiments": [e.as_json() | {"path": e.path} for e in self.experiments],
            "outcomes": [
                [*part, [vars(o) for o in found]] for part, found in self.outcomes.items()
            ],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "SessionReport":
        outcomes = {(e, name): [Outcome(**o) for o in found] for e, name, found in data["outcomes"]}
        return cls([Experiment.model_validate(e) for e in data["experiments"]], outcomes, 1)


class Leaderboard:
    """A plugin that gathers every session's outcomes and, if asked, writes the results."""

    NAME = "filterbench-leaderboard"

    def __init__(self, config: pytest.Config) -> None:
        self._config, self._started = config, time.perf_counter()
        self._experiments: dict[str, Experiment] = {}
        self._outcomes: dict[PartName, list[Outcome]] = {}
        self._jobs, self._text = 1, ""
        self._shared_folder: str | None = None

    @classmethod
    def of(cls, config: pytest.Config) -> "Leaderboard":
        if not config.pluginmanager.has_plugin(cls.NAME):
            config.pluginmanager.register(cls(config), cls.NAME)
        board = config.pluginmanager.get_plugin(cls.NAME)
        assert isinstance(board, cls)
        return board

    def receive(self, report: str, shared_folder: str) -> None:
        """Take in what an xdist worker has done.

        Args:
            report: The JSON of a list of SessionReport.
            shared_folder: The workers' store of outcomes, which is removed at the end.
        """
        self._shared_folder = shared_folder
        self.add([SessionReport.from_json(data) for data in json.loads(report)])

    def add(self, report: list[SessionReport]) -> None:
        for finished in report:
            self._jobs = max(self._jobs, finished.jobs)
            for experiment in finished.experiments:
                name = self._name_for(experiment)
                self._experiments[name] = experiment.model_copy(update={"name": name})
                for (owner, entry), found in finished.outcomes.items():
                    # One xdist worker may have needed more of an entry's replicates than another.
                    known = self._outcomes.get((name, entry), [])
                    if owner == experiment.name and len(found) >= len(known):
                        self._outcomes[name, entry] = found

    def _name_for(self, experiment: Experiment) -> str:
        """Two test functions may run one experiment with different filters; both are kept."""
        name, copies = experiment.name, 1
        while name in self._experiments:
            if self._experiments[name].as_json() == experiment.as_json() | {"name": name}:
                break
            copies += 1
            name = f"{experiment.name}-{copies}"
        return name

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._shared_folder:
            shutil.rmtree(self._shared_folder, ignore_errors=True)
        option = self._config.option
        if not (option.filterbench_out and self._outcomes):
            return
        ran = {name for name, _ in self._outcomes}
        experiments = [e for name, e in sorted(self._experiments.items()) if name in ran]
        workers = getattr(session.config.option, "numprocesses", None)
        seconds = time.perf_counter() - self._started
        run = describe_run(
            experiments,
            option.filterbench_seed,
            option_overrides(self._config),
            workers or self._jobs,
            seconds,
        )
        results = Results(**vars(gather(experiments, self._outcomes, run)))
        folder = Path(option.filterbench_out)
        try:
            kept = results.save(self._config.invocation_params.dir / folder)
        except ResultsError as error:
            self._text, session.exitstatus = f"error: {error}", 2
        else:
            self._text = f"{summary(results)}\n\nLeaderboard: {folder / 'leaderboard.md'}"
            if kept:
                self._text += f"\nThe earlier results are kept in {kept}."

    @pytest.hookimpl(trylast=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._text:
            terminalreporter.section("filterbench")
            terminalreporter.write_line(self._text)
