"""What the checks found, and how it is printed."""

import html
import textwrap
from dataclasses import dataclass
from typing import Literal, NamedTuple

from filterbench.wording import count_of, printable

Status = Literal["passed", "failed", "warning", "skipped"]
FIRST_ANALYSIS_CHECK = "observations"  # it suits every filter that takes any probe at all
UNTESTED = "No check of the analysis could run, so nothing is known of it."
_WIDTH, _MARGIN = 100, 8
_MOST_WAITING_NAMED = 4  # more are only counted


class Finding(NamedTuple):
    """One check's name, its status, and its title or the reason for that status."""

    check: str
    status: Status
    message: str


class PartialPass(Finding):
    """A check that counts as skipped, since the filter declined some of its problems."""


class Waiting(Finding):
    """A check that is skipped until an earlier one passes."""


class Limit(Finding):
    """A warning that most right filters get. The message's first line names what trips them."""


@dataclass(frozen=True)
class Findings:
    """The result of `filterbench.check`. Printing it gives the report."""

    all: list[Finding]
    nature: str = ""
    """The filter's family and features, as they were inferred, in a sentence."""
    traits: str = ""
    """The traits that the checks went by, as a line for the body of the filter's class."""
    remarks: tuple[str, ...] = ()
    """What the checks could not tell, or did not test."""
    decisive: str = FIRST_ANALYSIS_CHECK
    """The check that must have passed for anything to be known."""

    def _with(self, status: Status) -> list[Finding]:
        return [finding for finding in self.all if finding.status == status]

    @property
    def failed(self) -> list[Finding]:
        """Wrong answers, and exceptions on ordinary problems."""
        return self._with("failed")

    @property
    def warnings(self) -> list[Finding]:
        """The limits and the unusual choices of a filter that is otherwise right."""
        return self._with("warning")

    @property
    def ok(self) -> bool:
        """Whether no check failed, and at least one of the analysis ran."""
        return not self.failed and any(f.check == self.decisive for f in self._with("passed"))

    def __str__(self) -> str:
        heading = textwrap.fill(self.nature, _WIDTH)
        if self.traits:
            heading += f"\nTo state or correct that, give it these attributes:\n    {self.traits}"
        limits = [each for each in self.warnings if isinstance(each, Limit)]
        warnings = [each for each in self.warnings if each not in limits]
        paragraphs = [
            _with_label(label, [_names(same), *same[0].message.splitlines()])
            for label, found in (("FAILED", self.failed), ("warning", warnings))
            for same in _group_by_headline(found).values()
        ]
        passed, skipped = self._with("passed"), self._with("skipped")
        lines = [_with_label("passed", [_names(passed)])] if passed else []
        if limits:
            tripping = ", ".join(each.message.partition("\n")[0] for each in limits)
            lines.append(
                _with_label("note", [f"Like most filters, it cannot take these: {tripping}."])
            )
        partial: list[Finding] = [each for each in skipped if isinstance(each, PartialPass)]
        skipped = [each for each in skipped if each not in partial]
        for label, found in (("in part", partial), ("skipped", skipped)):
            for reason, same in _group_by_headline(found).items():
                is_long_queue = isinstance(same[0], Waiting) and len(same) > _MOST_WAITING_NAMED
                checks = f"{len(same)} checks" if is_long_queue else _names(same)
                lines.append(_with_label(label, [f"{checks}: {reason}"]))
        counts = f"{len(passed)} passed, {len(self.failed)} failed, {len(skipped)} skipped"
        if partial:
            counts += f", {len(partial)} passed in part"
        if warnings:
            counts += f", {count_of(len(warnings), 'warning')}"
        remarks = list(self.remarks)
        if not self.ok and not self.failed:
            remarks.append(UNTESTED)
        summary = "\n".join([counts, *(textwrap.fill(text, _WIDTH) for text in remarks)])
        return printable(
            "\n\n".join(filter(None, [heading, *paragraphs, "\n".join(lines), summary]))
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def _group_by_headline(findings: list[Finding]) -> dict[str, list[Finding]]:
    """By the first line of their messages."""
    groups: dict[str, list[Finding]] = {}
    for finding in findings:
        groups.setdefault(finding.message.partition("\n")[0], []).append(finding)
    return groups


def _names(findings: list[Finding]) -> str:
    return ", ".join(finding.check for finding in findings)


def _with_label(label: str, lines: list[str]) -> str:
    blank = _MARGIN * " "
    margins = [label.ljust(_MARGIN), *[blank] * (len(lines) - 1)]
    return "\n".join(
        textwrap.fill(
            line, _WIDTH, initial_indent=margin, subsequent_indent=blank, break_on_hyphens=False
        )
        for line, margin in zip(lines, margins, strict=True)
    )
