"""Plant each fault in a copy of the package, and see whether claims or checks catch it.

Only the entries that a fault touches are run, so the count for the claims is a lower limit.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from faults import FAULTS, Fault
from tabulate import tabulate

import filterbench.filters
import filterbench.models
import filterbench.reports

# Exit status 3 means "caught". A crash of the harness must not count as a catch.
CLAIMS = """
import sys, filterbench
name, *only = sys.argv[1].split()
sys.exit(0 if filterbench.run(name, only=only).ok else 3)
"""
CHECKS = """
import sys, filterbench
from filterbench.cli.options import values
name, *parameters = sys.argv[1].split()
sys.exit(0 if filterbench.check(name, **values(parameters, "")).ok else 3)
"""


def copy_package(folder: Path) -> Path:
    target = folder / "filterbench"
    shutil.copytree(filterbench.__path__[0], target)
    for package in (filterbench.filters, filterbench.models, filterbench.reports):
        name = package.__name__.partition(".")[2]
        shutil.copytree(package.__path__[0], target / name, dirs_exist_ok=True)
    return target


def objects(package: Path, script: str, subject: str) -> bool:
    environment = os.environ | {"PYTHONPATH": str(package.parent), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", script, subject]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True)
    if done.returncode not in (0, 3):
        raise RuntimeError(done.stderr.decode())
    return done.returncode == 3


def trial(package: Path, fault: Fault) -> tuple[bool, bool]:
    """Whether the claims, and whether the checks, catch the fault."""
    path = package / fault.file
    source, status = path.read_text("utf-8"), path.stat()
    if source.count(fault.right) != 1:
        raise ValueError(f"{fault.name}: {fault.right!r} is not exactly once in {fault.file}")
    path.write_text(source.replace(fault.right, fault.wrong), "utf-8")
    try:
        by_claims = any(objects(package, CLAIMS, run) for run in fault.runs)
        return by_claims, bool(fault.check) and objects(package, CHECKS, fault.check)
    finally:
        path.write_text(source, "utf-8")
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))  # keeps compiled code valid


def main() -> int:
    """Arguments, if any, pick the faults whose names hold them."""
    faults = [f for f in FAULTS if not sys.argv[1:] or any(word in f.name for word in sys.argv[1:])]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        package = copy_package(Path(folder))
        for fault in faults:
            rows.append([fault.name, *trial(package, fault)])
            print(*rows[-1], file=sys.stderr, flush=True)
    shown = [[name, *("caught" if caught else "" for caught in by)] for name, *by in rows]
    print(tabulate(shown, ["fault", "claims", "checks"], "github"))
    caught, by_claims = sum(any(row[1:]) for row in rows), sum(row[1] for row in rows)
    print(f"\n{caught} of {len(rows)} caught; {by_claims} by the claims alone")
    return int(caught < len(rows))


if __name__ == "__main__":
    sys.exit(main())
