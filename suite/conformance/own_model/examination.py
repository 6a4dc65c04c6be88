"""Running the checks of `check --on` on each system of an experiment."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from filterbench.conformance.examination import BaseExamination, load_subject
from filterbench.conformance.findings import Finding, Findings
from filterbench.conformance.own_model.checks import SystemChecks
from filterbench.conformance.own_model.runner import Runner
from filterbench.conformance.own_model.tracks import TRACKS, Tracks, experiment_errors
from filterbench.conformance.probing.quiet import quietly
from filterbench.conformance.verdicts import Blocked, NotApplicable, Wrong, verdict_on_failure
from filterbench.errors import InputError, suggest
from filterbench.models.parameters import BadKey
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.reading.files import find, read_experiment
from filterbench.spec.schema.experiment import SYSTEM_KEYS, Experiment, Setting, full_name, plain
from filterbench.twin.blocks import FilterFailure
from filterbench.wording import count_of

_CHECKS: dict[str, Callable[[SystemChecks], None]] = {
    "runs": SystemChecks.runs,
    "initial-law": SystemChecks.initial_law,
    "forecast": SystemChecks.forecast,
    "analysis": SystemChecks.analysis,
    "variants": SystemChecks.variants,
}


class OwnModelExamination(BaseExamination):
    """The checks of a filter that has its own model, against the experiment that states it."""

    def __init__(
        self, reference: Any, parameters: dict[str, Any], on: str | Path | Experiment
    ) -> None:
        self._name, subject = load_subject(reference, parameters)
        declared = subject.declared
        self._runner = Runner(subject.factory, {**subject.parameters, **(declared.neutral or {})})
        self._is_random = declared.family in ("ensemble", "particle")
        self._experiment, self._settings = _systems(on)
        self._checks = {
            full_name(setting, check): (setting, check)
            for setting in self._settings
            for check in _CHECKS
        }
        super().__init__(
            titles={name: str(_CHECKS[check].__doc__) for name, (_, check) in self._checks.items()},
            decisive=full_name(next(iter(self._settings)), "analysis"),
        )
        self._system_checks: dict[str, SystemChecks] = {}
        self._stopped: set[str] = set()
        """The settings on which the filter does not run."""

    def _report(self, found: list[Finding]) -> Findings:
        cycles = max(len(checks.tracks.observations) for checks in self._system_checks.values())
        heading = (
            f"{self._name} is compared with {self._experiment.path}, "
            f"on {TRACKS} tracks of {count_of(cycles, 'cycle')}."
        )
        remarks: list[str] = []
        if not any(each.status == "failed" for each in found):
            for setting, checks in self._system_checks.items():
                prefix = f"{setting}: " if setting else ""
                with np.errstate(all="ignore"):
                    remarks += [prefix + text for text in checks.remarks()]
        if len(self._settings) > 1:
            remarks.append("Each setting was checked. To choose one, write `--on FILE:SETTING`.")
        return Findings(found, heading, remarks=tuple(remarks), decisive=self.decisive)

    def _run_check(self, name: str) -> None:
        setting, check = self._checks[name]
        for earlier in list(_CHECKS)[: list(_CHECKS).index(check)]:
            self.finding(full_name(setting, earlier))
        if setting in self._stopped:
            raise Blocked("runs")
        try:
            with quietly():
                _CHECKS[check](self._checks_of(setting))
        except BadKey as error:
            where = f"in setting {setting!r}: " if setting else ""
            raise InputError(f"{self._experiment.path}: {where}{error}") from None
        except Unsuitable as reason:
            self._stopped.add(setting)
            raise NotApplicable(f"it declines the system: {reason}") from None
        except FilterFailure as failure:
            self._stopped.add(setting)
            raise (verdict_on_failure(failure) if failure.cycle else Wrong(failure.cause)) from None

    def _checks_of(self, setting: str) -> SystemChecks:
        if setting not in self._system_checks:
            with experiment_errors():
                tracks = Tracks.of(self._settings[setting])
            self._system_checks[setting] = SystemChecks(self._runner, tracks, self._is_random)
        return self._system_checks[setting]


def _systems(on: str | Path | Experiment) -> tuple[Experiment, dict[str, Setting]]:
    """The settings that differ in their systems, or the one that `FILE:SETTING` names."""
    if not isinstance(on, str | Path | Experiment):
        raise InputError(f"`on` is {on!r}; give an experiment's name or path, or an Experiment")
    chosen = None
    if isinstance(on, str) and not Path(on).is_file():
        source, colon, setting = on.rpartition(":")
        if colon and not setting.lower().endswith(".toml"):
            on, chosen = source, setting
    found = find([on])
    if len(found) > 1 or not on:
        raise InputError(f"{on!r} stands for {len(found)} experiments; name one in full")
    experiment = read_experiment(found[0])
    if chosen is not None:
        if chosen not in experiment.settings:
            named = [name for name in experiment.settings if name]
            hint = suggest(chosen, named) if named else "leave that out"
            raise InputError(f"{experiment.path} has no setting {chosen!r}; {hint}")
        return experiment, {"": experiment.settings[chosen]}
    first_of: dict[str, str] = {}
    for name, each in experiment.settings.items():
        # Two functions from Python may share a name.
        functions = [id(code) for code in each.system_code() if callable(code)]
        system = plain(each.model_dump(include=set(SYSTEM_KEYS)))
        first_of.setdefault(repr((system, functions)), name)
    settings = {name: experiment.settings[name] for name in first_of.values()}
    return experiment, settings if len(settings) > 1 else {"": next(iter(settings.values()))}
