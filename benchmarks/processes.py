"""The CPU time of a whole process for one replicate, beside DAPPER's.

Cases such as `lorenz96/ekf` may be given as arguments; the default is all of them.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

from peers import CASES, CYCLES
from tabulate import tabulate

LIBRARIES = "numba, scipy.special, pandas, pydantic, typer, matplotlib.figure"
REPEATS = 3  # the least time counts, on both sides


def cpu_seconds(arguments: list[str], **environment: str) -> float:
    """The user and system time of Python with these arguments, and of its children."""
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment = os.environ | threads | environment
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    # One replicate gives an inconclusive claim, and so the status 1.
    if done.returncode and b"Leaderboard:" not in done.stdout:
        raise RuntimeError(done.stderr.decode())
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def whole_process(case: str) -> list[float]:
    """Seconds for one replicate: DAPPER; we with nothing compiled; we again."""
    family, entry = case.split("/")
    with tempfile.TemporaryDirectory() as folder:
        ours = ["-m", "filterbench", "run", f"standard-{family}", "--only", entry]
        ours += ["--replicates", "1", "--cycles", str(CYCLES), "--jobs", "1", "--fresh"]
        ours += ["--out", f"{folder}/results"]
        dapper = cpu_seconds([str(Path(__file__).with_name("peers.py")), case])
        return [dapper, *(cpu_seconds(ours, NUMBA_CACHE_DIR=f"{folder}/cache") for _ in range(2))]


def processes(cases: list[str] = CASES) -> None:
    # Each round goes through every case, so that a busy minute spoils only one run of each.
    rounds = [[whole_process(case) for case in cases] for _ in range(REPEATS)]
    rows = []
    for case, *runs in zip(cases, *rounds, strict=True):
        dapper, cold, warm = map(min, zip(*runs, strict=True))
        rows.append([case, dapper, cold, cold / dapper, warm, warm / dapper])
    headers = ["case", "DAPPER", "ours, cold", "ratio", "ours, warm", "ratio"]
    print("\nWhole process for one replicate, in CPU seconds\n")
    print(tabulate(rows, headers, "github", floatfmt=["g", ".1f", ".1f", ".2f", ".1f", ".2f"]))
    cold, warm = (geometric_mean(row[column] for row in rows) for column in (3, 5))
    print(f"\nGeometric means of the ratios: {cold:.2f} cold, {warm:.2f} warm")
    libraries = min(cpu_seconds(["-c", f"import {LIBRARIES}"]) for _ in range(REPEATS))
    print(f"Importing our libraries, and nothing else, takes {libraries:.1f} s", flush=True)


if __name__ == "__main__":
    processes(sys.argv[1:] or CASES)
