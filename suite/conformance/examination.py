"""Running the checks on a filter."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import numpy as np
from threadpoolctl import ThreadpoolController

from filterbench.conformance.checks import CHECKS
from filterbench.conformance.findings import Finding, Findings
from filterbench.conformance.nature import study
from filterbench.conformance.places import place_of
from filterbench.conformance.subject import Subject
from filterbench.conformance.verdicts import NotApplicable, Objection, Wrong, crash
from filterbench.errors import InputError
from filterbench.filters.protocol import Accuracy
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.code import load_filter
from filterbench.spec.experiment import Entry
from filterbench.spec.parameters import checked_parameters
from filterbench.spec.references import resolve_reference
from filterbench.spec.sources import forget_loaded
from filterbench.twin.blocks import FilterFailure


def check(filter: Any, /, **parameters: Any) -> Findings:
    """Test a filter on small problems whose answers are known.

    `filter` is a class, a built-in name, `file.py:Class` or `module:Class`, and `parameters` go
    to its constructor. For example, `print(filterbench.check(MyFilter, members=40))`.
    """
    return Examination(filter, parameters).findings()


class Examination:
    """One filter and its findings, each made once and only when it is asked for."""

    def __init__(self, reference: Any, parameters: dict[str, Any]) -> None:
        forget_loaded()
        named = isinstance(reference, str)
        self._name = Entry(filter=reference).label.rpartition(":")[2]
        try:
            factory = load_filter(resolve_reference(reference, Path.cwd()) if named else reference)
            self._given = Subject(factory, checked_parameters(factory, parameters, "parameters"))
        except ValueError as error:
            raise InputError(f"filter {reference}: {error}") from None
        if getattr(factory, "accuracy", "exact") not in get_args(Accuracy):
            choices = ", ".join(get_args(Accuracy))
            raise InputError(f"filter {reference}: set `accuracy` to one of {choices}")
        self._found: dict[str, Finding] = {}

    def findings(self) -> Findings:
        found = [self.finding(name) for name in CHECKS]
        subject = self._studied
        nature = f"behaves as {subject}" if isinstance(subject, Subject) else "could not be run"
        return Findings(found, f"{self._name} {nature}.")

    @property
    def size_parameter(self) -> str | None:
        """The parameter that sets the size of its ensemble, if one does."""
        found = self._studied.size_parameter if isinstance(self._studied, Subject) else None
        return found or next((name for name in self._given.values if name == "members"), None)

    def finding(self, name: str) -> Finding:
        if name not in self._found:
            with self._quietly():
                self._found[name] = self._examine(name)
        return self._found[name]

    @cached_property
    def _thread_pools(self) -> Any:
        return ThreadpoolController()

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        with (
            self._thread_pools.limit(limits=1),
            np.errstate(all="ignore"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")  # hard inputs draw them from any library
            yield

    @cached_property
    def _studied(self) -> Subject | Exception:
        try:
            with self._quietly():
                return study(self._given)
        except (Unsuitable, FilterFailure) as error:
            return error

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
        try:
            if isinstance(subject, Exception):
                raise subject
            CHECKS[name](subject)
        except (NotApplicable, Unsuitable) as reason:
            return Finding(name, "skipped", str(reason))
        except FilterFailure as failure:
            return self._objection(name, crash(failure))
        except Objection as objection:
            return self._objection(name, objection)
        return Finding(name, "passed", CHECKS[name].title)

    def _objection(self, name: str, objection: Objection) -> Finding:
        place = ""
        if objection.method and isinstance(self._studied, Subject):
            place = place_of(self._studied, objection.method, objection.uses)
        lines = [
            _sentence(objection.cause),
            place and f"See {place}",
            _sentence(objection.evidence),
        ]
        status: Any = "failed" if isinstance(objection, Wrong) else "warning"
        return Finding(name, status, "\n".join(filter(None, lines)))


def _sentence(text: str) -> str:
    if not text:
        return ""
    is_name = text.startswith(("predict", "update", "h "))
    return (text if is_name else text[0].upper() + text[1:]) + "."
