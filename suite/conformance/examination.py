"""Running the checks on a filter."""

import inspect
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from filterbench.conformance.checks import CHECKS
from filterbench.conformance.findings import Finding, Findings, Limit, PartialPass
from filterbench.conformance.inference import sizes_that_run, study
from filterbench.conformance.places import place_of
from filterbench.conformance.quiet import quietly
from filterbench.conformance.subject import Kind, Subject, parameter_values
from filterbench.conformance.traits import Traits
from filterbench.conformance.verdicts import (
    Declined,
    NotApplicable,
    Objection,
    PartlyDeclined,
    UsualLimit,
    Wrong,
    crash,
)
from filterbench.errors import InputError
from filterbench.spec.reading.filter_parameters import checked_parameters
from filterbench.spec.schema.experiment import Entry
from filterbench.spec.user_code.loading import load_filter
from filterbench.spec.user_code.references import resolve_reference
from filterbench.spec.user_code.sources import forget_loaded
from filterbench.twin.blocks import FilterFailure

Progress = Callable[[int, int, str], None]
"""Told how many checks are done, of how many, and which is next."""
_OWN_MODEL = (
    "These checks gave it our models, and did not test a model or a Jacobian of your own; "
    "`check --on EXPERIMENT` does."
)


def load_subject(reference: Any, parameters: dict[str, Any]) -> tuple[str, Subject]:
    """A filter's name, and the filter with its declared traits. Raises InputError."""
    forget_loaded()
    try:
        with quietly():
            factory = load_filter(resolve_reference(reference, Path.cwd()))
        given = checked_parameters(factory, parameters, "parameters")
        declared = Traits.declared_by(factory, parameter_values(factory, given))
    except ValueError as error:
        raise InputError(f"filter {reference}: {error}") from None
    return Entry(filter=reference).label.rpartition(":")[2], Subject(factory, given, declared)


class Examination:
    """One filter and its findings, each made once and only when it is asked for."""

    def __init__(self, reference: Any, parameters: dict[str, Any]) -> None:
        self._name, self._given = load_subject(reference, parameters)
        self._found: dict[str, Finding] = {}

    def findings(self, progress: Progress | None = None) -> Findings:
        found: list[Finding] = []
        for name in CHECKS:
            if progress:
                progress(len(found), len(CHECKS), name)
            found.append(self.finding(name))
        subject = self._studied
        if not isinstance(subject, Subject):
            return Findings(found, f"{self._name} could not be run.", remarks=self._other_sizes())
        traits = subject.traits
        is_stated = traits == subject.declared.model_copy(update={"accuracy": None})
        source = getattr(subject.factory, "source", subject.factory)
        function = source.__name__ if inspect.isfunction(source) else ""
        line = "" if is_stated or subject.on_ocean else traits.as_code(function)
        return Findings(found, f"{self._name} behaves as {subject}.", line, _remarks(subject))

    @property
    def size_parameter(self) -> str | None:
        """The parameter that sets the size of its ensemble, if one does."""
        found = self._studied.size_parameter if isinstance(self._studied, Subject) else None
        return found or next((name for name in self._given.values if name == "members"), None)

    def finding(self, name: str) -> Finding:
        if name not in self._found:
            self._found[name] = self._examine(name)
        return self._found[name]

    @cached_property
    def _studied(self) -> Subject | Exception:
        try:
            with quietly():
                return study(self._given)
        except (Declined, FilterFailure) as error:
            return error

    def _other_sizes(self) -> tuple[str, ...]:
        with quietly():
            sizes = isinstance(self._studied, FilterFailure) and sizes_that_run(self._given)
        if not sizes:
            return ()
        return (
            f"It breaks with n = 3 and p = 3, and runs with n = {sizes[0]} and p = {sizes[1]}. If "
            f"it is meant for one size alone, declare that, as in `sizes = {sizes}`. If it has a "
            "model of its own, use `check --on EXPERIMENT`.",
        )

    def _blocker(self, name: str) -> str | None:
        """The failed check, if any, without which this one would only repeat a symptom."""
        for earlier in CHECKS[name].after:
            if blocker := self._blocker(earlier):
                return blocker
            if self.finding(earlier).status == "failed":
                return earlier
        return None

    def _examine(self, name: str) -> Finding:
        if blocker := self._blocker(name):
            return Finding(name, "skipped", f"not run until `{blocker}` passes")
        subject = self._studied
        with quietly():
            try:
                if isinstance(subject, Exception):
                    raise subject
                CHECKS[name](subject)
            except PartlyDeclined as reason:
                return PartialPass(name, "skipped", str(reason))
            except NotApplicable as reason:
                return Finding(name, "skipped", str(reason))
            except FilterFailure as failure:
                return self._objection(name, crash(failure))
            except Objection as objection:
                return self._objection(name, objection)
        return Finding(name, "passed", CHECKS[name].title)

    def _objection(self, name: str, objection: Objection) -> Finding:
        if isinstance(objection, UsualLimit):
            return Limit(name, "warning", f"{objection.headline}\n{sentence(objection.evidence)}")
        lines = [sentence(objection.headline), sentence(objection.evidence)]
        if objection.uses and isinstance(self._studied, Subject):
            place = place_of(self._studied, objection.method, objection.uses)
            lines.insert(1, place and f"It reads that in {place}")
        message = "\n".join(filter(None, lines))
        return Finding(name, "failed" if isinstance(objection, Wrong) else "warning", message)


def _remarks(subject: Subject) -> tuple[str, ...]:
    unsure = [trait for trait in subject.unsure if trait != "generator"]
    if subject.kind is Kind.UNKNOWN and not subject.declared.family:
        unsure.append("family")
    if not unsure:
        return (_OWN_MODEL,)
    names = " and ".join(f"`{trait}`" for trait in dict.fromkeys(unsure))
    advice = f"Its behaviour does not settle {names}, so fewer checks ran. Declare that"
    if not subject.shows_ensemble and subject.kind is Kind.UNKNOWN:
        advice += ", and show its `ensemble` or `covariance`"
    return f"{advice}.", _OWN_MODEL


def sentence(text: str) -> str:
    """With a capital and a full stop, unless it begins with the name of a method."""
    if not text:
        return ""
    first, _, rest = text.partition(" ")
    is_name = first in ("predict", "update", "h") or rest.startswith("raised ")
    return (text if is_name else text[0].upper() + text[1:]) + "."
