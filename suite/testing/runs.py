"""Starting the runs that the selected pytest cases need."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pytest

from filterbench.doubling import Doubling
from filterbench.errors import InputError
from filterbench.execution.session import Options, Session
from filterbench.execution.store import Store
from filterbench.execution.tasks import outside_code
from filterbench.reports.outputs import report_names
from filterbench.results.folder import require_writable
from filterbench.running import preflight_twin_run
from filterbench.spec.schema.experiment import Experiment
from filterbench.testing.leaderboard import Leaderboard, SessionReport, option_overrides

Source = Callable[[Mapping[str, Any]], list[Experiment]]
"""Gives the experiments of one test function, under further overrides."""


@dataclass(frozen=True)
class Case:
    source: Source = field(repr=False)
    experiment: str
    entries: tuple[str, ...]
    claim: str | None = None


class Runs:
    """A plugin that starts all that the selected cases need, so that every core stays busy.

    Args:
        config: That of the pytest run.
        cases: Those that pytest has selected.
    """

    NAME = "filterbench-runs"

    def __init__(self, config: pytest.Config, cases: list[Case]) -> None:
        self._config, self._cases = config, cases
        self._runs: dict[Source, Doubling] = {}
        self._shared_folder = getattr(self._config, "workerinput", {}).get("filterbench_folder")
        self._leaderboard = Leaderboard.of(self._config)

    @classmethod
    def of(cls, config: pytest.Config) -> "Runs":
        runs = config.pluginmanager.get_plugin(cls.NAME)
        assert isinstance(runs, cls)
        return runs

    def session_for(self, case: Case) -> Session:
        """The session of a case. If the case is a claim, that has all the replicates it needs."""
        if case.source not in self._runs:
            try:
                self._runs[case.source] = self._start(case.source)
            except InputError as error:
                pytest.exit(str(error), returncode=2)
        run = self._runs[case.source]
        if case.claim:
            run.finish([(case.experiment, case.claim)])
        return run.session

    def _start(self, source: Source) -> Doubling:
        option, overrides = self._config.option, option_overrides(self._config)
        cases = [case for case in self._cases if case.source is source]
        parts = [(case.experiment, entry) for case in cases for entry in case.entries]
        names = {experiment for experiment, _ in parts}
        experiments = [preflight_twin_run(e) for e in source(overrides) if e.name in names]
        if option.filterbench_out:
            folder = self._config.invocation_params.dir / option.filterbench_out
            require_writable(folder, "run", report_names(experiments))
        if self._shared_folder:  # xdist spreads the cases; the store keeps entries from repeating
            store = Store(Path(self._shared_folder), shared=True)
            options = Options(option.filterbench_seed, 1, store, overrides=overrides)
            return Doubling(Session(experiments, options))
        # An object from a test module may be unknown to any other process.
        has_objects = any(
            not isinstance(code, str)
            for experiment in experiments
            for _, setting, name in experiment.parts()
            for code in outside_code(experiment.settings[setting], name)
        )
        jobs = option.filterbench_jobs or (1 if has_objects else None)
        session = Session(experiments, Options(option.filterbench_seed, jobs, overrides=overrides))
        run = Doubling(session)
        if session.jobs > 1:
            run.start([(case.experiment, case.claim) for case in cases if case.claim], parts)
        return run

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        sessions = [run.session for run in self._runs.values()]
        report = [SessionReport.of(session) for session in sessions]
        for session in sessions:
            session.close()
        if self._shared_folder:
            self._config.workeroutput["filterbench"] = json.dumps([f.as_json() for f in report])  # type: ignore[attr-defined]
        else:
            self._leaderboard.add(report)
