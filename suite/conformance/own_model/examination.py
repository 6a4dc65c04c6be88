"""Running those checks on each system of an experiment."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from filterbench.conformance.examination import Progress, load_subject, sentence
from filterbench.conformance.findings import Finding, Findings
from filterbench.conformance.own_model.tracks import TRACKS, Runner, Tracks, running_the_file
from filterbench.conformance.own_model.trial import Trial
from filterbench.conformance.quiet import quietly
from filterbench.conformance.verdicts import NotApplicable, Objection, Wrong, crash
from filterbench.errors import InputError, suggest
from filterbench.models.parameters import BadKey
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.reading.files import find, read_experiment
from filterbench.spec.schema.experiment import SYSTEM_KEYS, Experiment, Setting, full_name, plain
from filterbench.twin.blocks import FilterFailure
from filterbench.wording import count_of

_CHECKS: dict[str, Callable[[Trial], None]] = {
    "runs": Trial.runs,
    "initial-law": Trial.initial_law,
    "forecast": Trial.forecast,
    "analysis": Trial.analysis,
    "variants": Trial.variants,
}


class OwnModelExamination:
    """One filter on one experiment. It offers what `Examination` does."""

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
        self.titles = {name: str(_CHECKS[own].__doc__) for name, (_, own) in self._checks.items()}
        self.decisive = full_name(next(iter(self._settings)), "analysis")
        self._trials: dict[str, Trial] = {}
        self._found: dict[str, Finding] = {}
        self._stopped: set[str] = set()

    def findings(self, progress: Progress | None = None) -> Findings:
        found: list[Finding] = []
        for name in self._checks:
            if progress:
                progress(len(found), len(self._checks), name)
            found.append(self.finding(name))
        cycles = max(len(trial.tracks.observations) for trial in self._trials.values())
        heading = (
            f"{self._name} is compared with {self._experiment.path}, "
            f"on {TRACKS} tracks of {count_of(cycles, 'cycle')}."
        )
        with np.errstate(all="ignore"):
            remarks = [
                f"{setting}: {text}" if setting else text
                for setting, trial in self._trials.items()
                for text in trial.remarks()
                if not any(each.status == "failed" for each in found)
            ]
        if len(self._settings) > 1:
            remarks.append("Each setting was checked. To choose one, write `--on FILE:SETTING`.")
        return Findings(found, heading, remarks=tuple(remarks), decisive=self.decisive)

    def finding(self, name: str) -> Finding:
        if name not in self._found:
            setting, check = self._checks[name]
            for earlier in list(_CHECKS)[: list(_CHECKS).index(check)]:
                self.finding(full_name(setting, earlier))
            try:
                with quietly():
                    self._found[name] = self._examine(name, setting, check)
            except BadKey as error:
                where = f"in setting {setting!r}: " if setting else ""
                raise InputError(f"{self._experiment.path}: {where}{error}") from None
        return self._found[name]

    def _examine(self, name: str, setting: str, check: str) -> Finding:
        if setting in self._stopped:
            return Finding(name, "skipped", "not run until `runs` passes")
        if setting not in self._trials:
            with running_the_file():
                tracks = Tracks.of(self._settings[setting])
            self._trials[setting] = Trial(self._runner, tracks, self._is_random)
        try:
            _CHECKS[check](self._trials[setting])
        except NotApplicable as reason:
            return Finding(name, "skipped", str(reason))
        except Unsuitable as reason:
            self._stopped.add(setting)
            return Finding(name, "skipped", f"it declines the system: {reason}")
        except FilterFailure as failure:
            self._stopped.add(setting)
            return _objection(name, crash(failure) if failure.cycle else Wrong(failure.cause))
        except Objection as objection:
            return _objection(name, objection)
        return Finding(name, "passed", self.titles[name])


def _objection(name: str, objection: Objection) -> Finding:
    message = "\n".join(filter(None, map(sentence, (objection.headline, objection.evidence))))
    return Finding(name, "failed" if isinstance(objection, Wrong) else "warning", message)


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
