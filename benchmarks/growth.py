"""Time and memory against size, each in a process of its own, and the gain from a second core."""

import json
import resource
import subprocess
import sys
import time

from tabulate import tabulate

import filterbench

LORENZ96 = {"initial.mean": 2.0, "initial.spin_up": 20, "run.burn_in": 0}
CASES = [
    ("ETKF 24, Lorenz-96", "standard-lorenz96", "etkf-24", 1_000, 32, {}),
    ("… ten times the cycles", "standard-lorenz96", "etkf-24", 10_000, 32, {}),
    ("… ten times the replicates", "standard-lorenz96", "etkf-24", 1_000, 320, {}),
    *(
        (
            f"LETKF 7, n = {size:,}",
            "standard-lorenz96",
            "letkf-7",
            100,
            max(1, 4000 // size),
            LORENZ96 | {"model.size": size},
        )
        for size in (40, 400, 4_000, 40_000)
    ),
    (
        "10⁶ particles, Lorenz-63",
        "standard-lorenz63",
        "pf-800",
        20,
        1,
        {"entries.pf-800.members": 10**6},
    ),
]


def measure(experiment: str, entry: str, cycles: int, replicates: int, overrides: dict) -> list:
    options = {"only": [entry], "overrides": overrides}
    filterbench.run(experiment, cycles=3, replicates=1, **options)  # loads the kernels
    started = time.process_time()
    results = filterbench.run(experiment, cycles=cycles, replicates=replicates, **options)
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    return [seconds, 1e6 * seconds / cycles / replicates, peak, results.scores["rmse"].median()]


def main() -> None:
    rows = []
    for label, *case in CASES:
        printed = subprocess.check_output([sys.executable, __file__, json.dumps(case)])
        rows.append([label, case[2], case[3], *json.loads(printed)])
    headers = [
        "case",
        "cycles",
        "replicates",
        "CPU s",
        "µs a cycle and replicate",
        "peak MB",
        "RMSE",
    ]
    print(
        tabulate(rows, headers, "github", floatfmt=("", "", "", ".1f", ",.0f", ".0f", ".2f")),
        flush=True,
    )
    papers = ("pham", "trevisan", "amezcua", "tran-", "hoang-vehicle")
    runs = [filterbench.run(*papers, jobs=jobs) for jobs in (1, 2)]
    one, two = (results.run["seconds"] for results in runs)
    print(f"\nThe five papers: {one:.0f} s on one core, {two:.0f} s on two: {one / two:.2f} times")
    print(f"Inside the filters, on one core: {runs[0].scores['seconds'].sum():.0f} s")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(*json.loads(sys.argv[1]))))
    else:
        main()
