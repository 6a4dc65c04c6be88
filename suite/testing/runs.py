"""The state of a pytest run that holds our cases: its sessions, and its leaderboard."""

import json
import shutil
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pytest

from filterbench.errors import InputError, ResultsError
from filterbench.execution.session import Options, PartName, Session
from filterbench.execution.store import Store
from filterbench.execution.tasks import outside_code
from filterbench.reports.outputs import report_names
from filterbench.reports.pages.summary import summary
from filterbench.reports.results import Results
from filterbench.results.folder import require_room
from filterbench.results.gathering import gather
from filterbench.results.provenance import describe_run
from filterbench.running import all_overrides, preflight_twin_run
from filterbench.spec.schema.experiment import Experiment
from filterbench.twin.outcome import Outcome

Source = Callable[[Mapping[str, Any]], list[Experiment]]
"""Gives the experiments of one test function, under further overrides."""


@dataclass(frozen=True)
class Case:
    source: Source = field(repr=False)
    experiment: str
    entries: tuple[str, ...]
    claim: str | None = None


def _overrides(config: pytest.Config) -> dict[str, Any]:
    return all_overrides(
        None, config.option.filterbench_replicates, config.option.filterbench_cycles
    )


class Runs:
    """A plugin that starts all that the selected cases need, so that every core stays busy."""

    NAME = "filterbench-runs"

    def __init__(self, config: pytest.Config, cases: list[Case]) -> None:
        self._config, self._cases = config, cases
        self._sessions: dict[Source, Session] = {}
        self._meeting_place = getattr(self._config, "workerinput", {}).get("filterbench_folder")
        self._leaderboard = Leaderboard.of(self._config)

    @classmethod
    def of(cls, config: pytest.Config) -> "Runs":
        runs = config.pluginmanager.get_plugin(cls.NAME)
        assert isinstance(runs, cls)
        return runs

    def session_for(self, case: Case) -> Session:
        if case.source not in self._sessions:
            try:
                self._sessions[case.source] = self._start(case.source)
            except InputError as error:
                pytest.exit(str(error), returncode=2)
        return self._sessions[case.source]

    def _start(self, source: Source) -> Session:
        option, overrides = self._config.option, _overrides(self._config)
        parts = [(c.experiment, e) for c in self._cases if c.source is source for e in c.entries]
        names = {experiment for experiment, _ in parts}
        experiments = [preflight_twin_run(e) for e in source(overrides) if e.name in names]
        if option.filterbench_out:
            folder = self._config.invocation_params.dir / option.filterbench_out
            require_room(folder, "run", report_names(experiments))
        if self._meeting_place:  # xdist spreads the cases; the store keeps entries from repeating
            store = Store(Path(self._meeting_place), shared=True)
            return Session(
                experiments, Options(option.filterbench_seed, 1, store, overrides=overrides)
            )
        # An object from a test module may be unknown to any other process.
        objects = any(
            not isinstance(code, str)
            for experiment in experiments
            for _, setting, name in experiment.parts()
            for code in outside_code(experiment.settings[setting], name)
        )
        jobs = option.filterbench_jobs or (1 if objects else None)
        session = Session(experiments, Options(option.filterbench_seed, jobs, overrides=overrides))
        if session.jobs > 1:
            session.start(parts)
        return session

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        report = [_Finished.of(session) for session in self._sessions.values()]
        for session in self._sessions.values():
            session.close()
        if self._meeting_place:
            self._config.workeroutput["filterbench"] = json.dumps([f.as_json() for f in report])  # type: ignore[attr-defined]
        else:
            self._leaderboard.add(report)


@dataclass
class _Finished:
    """What one session got done."""

    experiments: list[Experiment]
    outcomes: dict[PartName, list[Outcome]]
    jobs: int

    @classmethod
    def of(cls, session: Session) -> "_Finished":
        return cls(list(session.experiments.values()), session.finished(), session.jobs)

    def as_json(self) -> dict[str, Any]:
        return {
            "experiments": [e.as_json() | {"path": e.path} for e in self.experiments],
            "outcomes": [
                [*part, [vars(o) for o in found]] for part, found in self.outcomes.items()
            ],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "_Finished":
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
        self._meeting_place: str | None = None

    @classmethod
    def of(cls, config: pytest.Config) -> "Leaderboard":
        if not config.pluginmanager.has_plugin(cls.NAME):
            config.pluginmanager.register(cls(config), cls.NAME)
        board = config.pluginmanager.get_plugin(cls.NAME)
        assert isinstance(board, cls)
        return board

    def receive(self, report: str, meeting_place: str) -> None:
        """From an xdist worker."""
        self._meeting_place = meeting_place
        self.add([_Finished.from_json(data) for data in json.loads(report)])

    def add(self, report: list[_Finished]) -> None:
        for finished in report:
            self._jobs = max(self._jobs, finished.jobs)
            for experiment in finished.experiments:
                name = self._name_for(experiment)
                self._experiments[name] = experiment.model_copy(update={"name": name})
                for (owner, entry), found in finished.outcomes.items():
                    if owner == experiment.name:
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
        if self._meeting_place:
            shutil.rmtree(self._meeting_place, ignore_errors=True)
        option = self._config.option
        if not (option.filterbench_out and self._outcomes):
            return
        ran = {name for name, _ in self._outcomes}
        experiments = [e for name, e in sorted(self._experiments.items()) if name in ran]
        spread = getattr(session.config.option, "numprocesses", None)
        seconds = time.perf_counter() - self._started
        run = describe_run(
            experiments,
            option.filterbench_seed,
            _overrides(self._config),
            spread or self._jobs,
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
            self._text += f"\nThe earlier results are kept in {kept}." if kept else ""

    @pytest.hookimpl(trylast=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._text:
            terminalreporter.section("filterbench")
            terminalreporter.write_line(self._text)
