"""Running the checks on a filter."""

import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from filterbench.conformance.agreement import Failed, NotApplicable
from filterbench.conformance.checks import CHECKS
from filterbench.conformance.probes import Subject
from filterbench.errors import InputError
from filterbench.models.errors import Unsuitable
from filterbench.spec.code import load_filter
from filterbench.spec.parameters import checked_parameters
from filterbench.spec.reading import resolve_reference
from filterbench.twin.blocks import FilterFailure
from filterbench.twin.entries import seeded_globals

_ACCURACIES = ("exact", "monte-carlo", "approximate")


class Finding(NamedTuple):
    check: str
    status: Literal["passed", "failed", "skipped"]
    message: str


@dataclass(frozen=True)
class Findings:
    all: list[Finding]

    @property
    def failed(self) -> list[Finding]:
        return [finding for finding in self.all if finding.status == "failed"]

    @property
    def ok(self) -> bool:
        return not self.failed

    def __str__(self) -> str:
        lines = [
            textwrap.fill(
                message,
                100,
                initial_indent=f"{status.upper() if status == 'failed' else status:8}{name:20}",
                subsequent_indent=28 * " ",
            )
            for name, status, message in self.all
        ]
        statuses = [finding.status for finding in self.all]
        counts = [
            f"{statuses.count(status)} {status}" for status in ("passed", "failed", "skipped")
        ]
        return "\n".join([*lines, "", ", ".join(counts)])


def check(filter: Any, /, **parameters: Any) -> Findings:
    """Run every check on a class, a built-in name, `file.py:Class` or `module:Class`."""
    subject = subject_of(filter, parameters)
    return Findings([run_check(name, subject) for name in CHECKS])


def subject_of(reference: Any, parameters: dict[str, Any]) -> Subject:
    named = isinstance(reference, str)
    try:
        factory = load_filter(resolve_reference(reference, Path.cwd()) if named else reference)
        subject = Subject(factory, checked_parameters(factory, parameters, "parameters"))
    except ValueError as error:
        raise InputError(f"filter {reference}: {error}") from None
    if subject.accuracy not in _ACCURACIES:
        raise InputError(f"filter {reference}: set `accuracy` to one of {', '.join(_ACCURACIES)}")
    return subject


def run_check(name: str, subject: Subject) -> Finding:
    try:
        with (
            seeded_globals(np.random.SeedSequence(0)),
            threadpool_limits(1),
            np.errstate(all="ignore"),
        ):
            CHECKS[name](subject)
    except (Failed, FilterFailure) as failure:
        return Finding(name, "failed", str(failure))
    except (NotApplicable, Unsuitable) as reason:
        return Finding(name, "skipped", str(reason))
    return Finding(name, "passed", CHECKS[name].__doc__ or "")
