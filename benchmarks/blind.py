"""`check` on filters, and bugs for them, that a language model wrote from the manual alone.

python benchmarks/blind.py [ROUND] [WORD …] prints each verdict, and then the two shares.
"""

import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

import filterbench
from filterbench.conformance.findings import Findings

CORPUS = Path(__file__).parent.parent / "tests" / "corpus"


class Case(NamedTuple):
    name: str
    file: Path
    filter: str
    bug: dict[str, str] | None = None
    experiment: str | None = None
    """For a filter with a model of its own."""

    def check(self, scratch: Path) -> Findings:
        path = self.file
        if self.bug:
            source = path.read_text("utf-8")
            if source.count(self.bug["right"]) != 1:
                raise ValueError(f"{self.name}: its text is not exactly once in {path.name}")
            path = scratch / path.name
            path.write_text(source.replace(self.bug["right"], self.bug["wrong"]), "utf-8")
        own = {"on": self.file.with_name(self.experiment)} if self.experiment else {}
        return filterbench.check(f"{path}:{self.filter}", **own)


def cases(round_name: str) -> list[Case]:
    folder = CORPUS / round_name
    filters, bugs = (
        tomllib.loads((folder / f"{kind}s.toml").read_text("utf-8"))[kind]
        for kind in ("filter", "bug")
    )
    right = {
        each["file"]: Case(
            each["file"].removesuffix(".py"),
            folder / each["file"],
            each["class"],
            None,
            each.get("on"),
        )
        for each in filters
    }
    found = list(right.values())
    for bug in bugs:
        case = right[bug["file"]]
        found.append(case._replace(name=f"{case.name}:{bug['name']}", bug=bug))
    return found


def main() -> None:
    round_name, *words = sys.argv[1:] or ["fourth"]
    alarms, catches, controls = [], [], {}
    for case in cases(round_name):
        if words and not any(word in case.name for word in words):
            continue
        with tempfile.TemporaryDirectory() as scratch:
            findings = case.check(Path(scratch))
        failed = {finding.check for finding in findings.failed}
        if case.bug:  # caught only by a check that the filter passes without it
            catches.append(bool(failed - controls.get(case.file, set())))
            print(f"{case.name}: {'caught' if catches[-1] else 'MISSED'}")
        else:
            alarms.append(not findings.ok)
            controls[case.file] = failed
            print(f"{case.name}: {'passes' if findings.ok else 'FALSE ALARM'}")
        print(f"    {case.bug['cause'] if case.bug else findings.nature}")
        for finding in findings.failed:
            print(f"    {finding.check}: {' '.join(finding.message.splitlines())}", flush=True)
    print(f"\n{sum(alarms)} of {len(alarms)} correct filters fail")
    print(f"{sum(catches)} of {len(catches)} bugs are caught")


if __name__ == "__main__":
    main()
