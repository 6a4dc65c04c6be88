"""Running the checks on a filter, and turning their verdicts into findings."""

import inspect
import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from filterbench.conformance.checks import CHECKS
from filterbench.conformance.classification.family import classify, sizes_that_run
from filterbench.conformance.findings import (
    FIRST_ANALYSIS_CHECK,
    Finding,
    Findings,
    Limit,
    PartialPass,
    Status,
    Waiting,
)
from filterbench.conformance.kalman.source_lines import find_source_line
from filterbench.conformance.probing.quiet import quietly
from filterbench.conformance.probing.subject import Kind, Subject, parameter_values
from filterbench.conformance.probing.traits import Traits
from filterbench.conformance.verdicts import (
    Blocked,
    Declined,
    NotApplicable,
    Objection,
    PartlyDeclined,
    UsualLimit,
    Wrong,
    verdict_on_failure,
)
from filterbench.errors import InputError
from filterbench.spec.reading.filter_parameters import checked_parameters
from filterbench.spec.schema.experiment import Entry
from filterbench.spec.user_code.loading import load_filter
from filterbench.spec.user_code.programs.adapter import Program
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


class BaseExamination(ABC):
    """Runs named checks on one filter. Each runs once, and only when its finding is asked for."""

    def __init__(self, titles: dict[str, str], decisive: str) -> None:
        self.titles = titles
        """What each check tests, by its name, in the order in which they run."""
        self.decisive = decisive
        """The check that must pass for anything to be known of the analysis."""
        self._found: dict[str, Finding] = {}

    def findings(self, progress: Progress | None = None) -> Findings:
        """Run all the checks.

        Args:
            progress: Called before each check.
        """
        found: list[Finding] = []
        for name in self.titles:
            if progress:
                progress(len(found), len(self.titles), name)
            found.append(self.finding(name))
        return self._report(found)

    def finding(self, name: str) -> Finding:
        """Run one check, after those that it builds on.

        Args:
            name: A key of `titles`.
        """
        if name not in self._found:
            self._found[name] = self._examine(name)
        return self._found[name]

    @abstractmethod
    def _run_check(self, name: str) -> None:
        """Returns if the check passes, and otherwise raises one of the verdicts."""

    @abstractmethod
    def _report(self, found: list[Finding]) -> Findings:
        """The findings of all the checks, with a heading and remarks."""

    def _source_line(self, objection: Objection) -> str:
        """The line of the user's code that the objection concerns, or "" if it is not known."""
        return ""

    def _examine(self, name: str) -> Finding:
        try:
            self._run_check(name)
        except PartlyDeclined as reason:
            return PartialPass(name, "skipped", str(reason))
        except Blocked as reason:
            return Waiting(name, "skipped", str(reason))
        except NotApplicable as reason:
            return Finding(name, "skipped", str(reason))
        except UsualLimit as limit:
            return Limit(name, "warning", f"{limit.headline}\n{as_sentence(limit.evidence)}")
        except Objection as objection:
            lines = [as_sentence(objection.headline)]
            if source_line := self._source_line(objection):
                lines.append(f"Start from {source_line}")
            if objection.evidence:
                lines.append(as_sentence(objection.evidence))
            status: Status = "failed" if isinstance(objection, Wrong) else "warning"
            return Finding(name, status, "\n".join(lines))
        return Finding(name, "passed", self.titles[name])


class Examination(BaseExamination):
    """The checks of a filter on our small problems.

    Args:
        reference: A class or a function, a built-in name, `file.py:name` or `module:name`.
        parameters: The values of the filter's parameters.
    """

    def __init__(self, reference: Any, parameters: dict[str, Any]) -> None:
        super().__init__(
            {name: check.title for name, check in CHECKS.items()}, FIRST_ANALYSIS_CHECK
        )
        self._name, self._given = load_subject(reference, parameters)

    @property
    def size_parameter(self) -> str | None:
        """The parameter that sets the size of its ensemble, if one does."""
        if isinstance(self._classification, Subject) and self._classification.size_parameter:
            return self._classification.size_parameter
        return "members" if "members" in self._given.values else None

    @property
    def subject(self) -> Subject:
        """The filter with its inferred traits, or if it does not run, with its declared ones."""
        return self._classification if isinstance(self._classification, Subject) else self._given

    @cached_property
    def _classification(self) -> Subject | Exception:
        """The filter with its inferred traits, or the error that kept it from running."""
        try:
            with quietly():
                return classify(self._given)
        except (Declined, FilterFailure) as error:
            return error

    def _report(self, found: list[Finding]) -> Findings:
        subject = self._classification
        if not isinstance(subject, Subject):
            return Findings(found, f"{self._name} could not be run.", remarks=self._other_sizes())
        heading = f"{self._name} behaves as {subject}."
        return Findings(found, heading, _traits_to_declare(subject), _remarks(subject))

    def _other_sizes(self) -> tuple[str, ...]:
        """A remark for a filter that breaks on the first probe, but runs at other sizes."""
        if not isinstance(self._classification, FilterFailure) or self._classification.timed_out:
            return ()
        with quietly():
            sizes = sizes_that_run(self._given)
        if not sizes:
            return ()
        return (
            f"It breaks with n = 3 and p = 3, and runs with n = {sizes[0]} and p = {sizes[1]}. If "
            f"it is meant for one size alone, declare that, as in `sizes = {sizes}`. If it has a "
            "model of its own, use `check --on EXPERIMENT`.",
        )

    def _blocker(self, name: str) -> str | None:
        """The earlier check that has failed, if this one builds on one."""
        for earlier in CHECKS[name].after:
            if blocker := self._blocker(earlier):
                return blocker
            if self.finding(earlier).status == "failed":
                return earlier
        return None

    def _run_check(self, name: str) -> None:
        if blocker := self._blocker(name):
            raise Blocked(blocker)
        try:
            if isinstance(self._classification, Exception):
                raise self._classification
            with quietly():
                CHECKS[name](self._classification)
        except FilterFailure as failure:
            raise verdict_on_failure(failure) from None

    def _source_line(self, objection: Objection) -> str:
        if not (objection.uses and isinstance(self._classification, Subject)):
            return ""
        with quietly():
            return find_source_line(self._classification, objection.method, objection.uses)


def _traits_to_declare(subject: Subject) -> str:
    """The inferred traits as a line of code, or "" if the filter declares them all."""
    if subject.on_ocean or subject.traits == subject.declared.model_copy(update={"accuracy": None}):
        return ""
    if inspect.isclass(subject.factory) and issubclass(subject.factory, Program):
        return json.dumps(subject.traits.model_dump(exclude_none=True))[1:-1]  # keys of its hello
    source = getattr(subject.factory, "source", subject.factory)
    return subject.traits.as_code(source.__name__ if inspect.isfunction(source) else "")


def _remarks(subject: Subject) -> tuple[str, ...]:
    unknown_traits = [trait for trait in subject.unknown_traits if trait != "generator"]
    if subject.kind is Kind.UNKNOWN and not subject.declared.family:
        unknown_traits.append("family")
    if not unknown_traits:
        return (_OWN_MODEL,)
    names = " and ".join(f"`{trait}`" for trait in dict.fromkeys(unknown_traits))
    advice = f"Its behaviour does not settle {names}, so fewer checks ran. Declare that"
    if not subject.shows_ensemble and subject.kind is Kind.UNKNOWN:
        advice += ", and show its `ensemble` or `covariance`"
    return f"{advice}.", _OWN_MODEL


def as_sentence(text: str) -> str:
    """With a capital and a full stop, unless it begins with the name of a method."""
    if not text:
        return ""
    first, _, rest = text.partition(" ")
    is_name = first in ("predict", "update", "h") or rest.startswith("raised ")
    return (text if is_name else text[0].upper() + text[1:]) + "."
