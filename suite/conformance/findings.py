"""What the checks found, and how it is printed."""

import html
import textwrap
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, NamedTuple

from filterbench.wording import printable

Status = Literal["passed", "failed", "warning", "skipped"]
FIRST_OF_ANALYSIS = "observations"  # it suits every filter that takes any probe at all
UNTESTED = "No check of the analysis could run, so nothing is known of it."


class Finding(NamedTuple):
    """One check's name, its status, and its title or the reason for that status."""

    check: str
    status: Status
    message: str


@dataclass(frozen=True)
class Findings:
    """The result of `filterbench.check`. Printing it gives the report."""

    all: list[Finding]
    nature: str = ""
    """What kind of filter it was found to be, in a sentence."""

    def _with(self, status: Status) -> list[Finding]:
        return [finding for finding in self.all if finding.status == status]

    @property
    def failed(self) -> list[Finding]:
        """Wrong answers, and exceptions on ordinary problems."""
        return self._with("failed")

    @property
    def warnings(self) -> list[Finding]:
        """What would trip a filter that is otherwise right."""
        return self._with("warning")

    @property
    def ok(self) -> bool:
        """Whether no check failed, and at least one of the analysis ran."""
        return not self.failed and any(f.check == FIRST_OF_ANALYSIS for f in self._with("passed"))

    def __str__(self) -> str:
        paragraphs = [self.nature]
        for status, label in (("failed", "FAILED"), ("warning", "warning")):
            alike: dict[str, list[Finding]] = {}
            for finding in self._with(status):  # type: ignore[arg-type]
                alike.setdefault(finding.message.partition("\n")[0], []).append(finding)
            for same in alike.values():
                lines = [_names(same), *same[0].message.splitlines()]
                paragraphs.append(_labelled(label, lines))
        lines = [_labelled("passed", [_names(passed)])] if (passed := self._with("passed")) else []
        skipped = sorted(self._with("skipped"), key=lambda finding: finding.message)
        lines += [
            _labelled("skipped", [f"{_names(list(same))}: {reason}"])
            for reason, same in groupby(skipped, key=lambda finding: finding.message)
        ]
        counts = f"{len(passed)} passed, {len(self.failed)} failed, {len(skipped)} skipped"
        if self.warnings:
            counts += f", {len(self.warnings)} warning{'s' * (len(self.warnings) > 1)}"
        untested = "" if self.ok or self.failed else UNTESTED
        parts = [*paragraphs, "\n".join(lines), counts, untested]
        return printable("\n\n".join(filter(None, parts)))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def _names(findings: list[Finding]) -> str:
    return ", ".join(finding.check for finding in findings)


def _labelled(label: str, lines: list[str]) -> str:
    margins = [f"{label:8}", *[8 * " "] * (len(lines) - 1)]
    return "\n".join(
        textwrap.fill(
            line, 100, initial_indent=margin, subsequent_indent=8 * " ", break_on_hyphens=False
        )
        for line, margin in zip(lines, margins, strict=True)
    )
