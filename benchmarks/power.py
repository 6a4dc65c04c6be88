"""Plant each fault in a copy of the package, and see whether claims or checks catch it.

A fault counts as caught only if something fails that passes in the unchanged copy, the control.
Only the entries that a fault touches are run, so the count for the claims is a lower limit.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from faults import FAULTS, Fault
from tabulate import tabulate

import filterbench.filters
import filterbench.models
import filterbench.reports

# They count as missed, as docs/trust.md explains, but only a new miss fails the script.
KNOWN_MISSES = {
    "SEIK: forgetting divides the covariance in both forms",
    "the observed points do not shift",
}

# Each prints the names of what fails. A crash of the harness must not count as a catch.
CLAIMS = """
import json, sys, filterbench
name, *only = sys.argv[1].split()
results = filterbench.run(name, only=only)
broken = results.scores.query("status == 'failed'")["entry"]
print(json.dumps([*results.unexpected["claim"], *broken]))
"""
CHECKS = """
import json, sys, filterbench
from filterbench.cli.options import values
name, *parameters = sys.argv[1].split()
print(json.dumps([f.check for f in filterbench.check(name, **values(parameters, "")).failed]))
"""


def copy_package(folder: Path) -> Path:
    target = folder / "filterbench"
    shutil.copytree(filterbench.__path__[0], target)
    for package in (filterbench.filters, filterbench.models, filterbench.reports):
        name = package.__name__.partition(".")[2]
        shutil.copytree(package.__path__[0], target / name, dirs_exist_ok=True)
    return target


def failures(package: Path, script: str, subject: str) -> set[str]:
    environment = os.environ | {"PYTHONPATH": str(package.parent), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", script, subject]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True)
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return set(json.loads(done.stdout))


control = cache(failures)
"""The same on the unchanged package, so it must be called before a fault is planted."""


def refuse_stale_faults(package: Path) -> None:
    """Stop before the long run, and not within it, if the source has moved on from a fault."""
    stale = [
        f"{fault.name}: {fault.right!r} is not exactly once in {fault.file}"
        for fault in FAULTS
        if (package / fault.file).read_text("utf-8").count(fault.right) != 1
    ]
    if stale:
        sys.exit("\n".join([*stale, "Update these in benchmarks/faults.py."]))


def trial(package: Path, fault: Fault) -> tuple[bool, bool]:
    """Whether the claims, and whether the checks, fail something that the control passes."""
    tests = [(CLAIMS, run) for run in fault.runs]
    if fault.check:
        tests.append((CHECKS, fault.check))
    already = {test: control(package, *test) for test in tests}
    for (_, subject), names in already.items():
        if names:
            print(f"control, {subject}: {', '.join(sorted(names))} fail", file=sys.stderr)
    path = package / fault.file
    source, status = path.read_text("utf-8"), path.stat()
    path.write_text(source.replace(fault.right, fault.wrong), "utf-8")
    try:
        by_claims, by_checks = (
            any(failures(package, *test) - already[test] for test in tests if test[0] is script)
            for script in (CLAIMS, CHECKS)
        )
        return by_claims, by_checks
    finally:
        path.write_text(source, "utf-8")
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))  # keeps compiled code valid


def main() -> int:
    """Arguments, if any, pick the faults whose names hold them."""
    faults = [f for f in FAULTS if not sys.argv[1:] or any(word in f.name for word in sys.argv[1:])]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        package = copy_package(Path(folder))
        refuse_stale_faults(package)
        for fault in faults:
            rows.append([fault.name, *trial(package, fault)])
            print(*rows[-1], file=sys.stderr, flush=True)
    shown = [[name, *("caught" if caught else "" for caught in by)] for name, *by in rows]
    print(tabulate(shown, ["fault", "claims", "checks"], "github"))
    caught, by_claims = sum(any(row[1:]) for row in rows), sum(row[1] for row in rows)
    print(f"\n{caught} of {len(rows)} caught; {by_claims} by the claims alone")
    missed = {name for name, *by in rows if not any(by)}
    return 1 if missed - KNOWN_MISSES else 0


if __name__ == "__main__":
    sys.exit(main())
