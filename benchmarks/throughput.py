"""filterbench beside DAPPER, FilterPy and JAX: one core each, the same settings, in one run.

The argument `filters`, `processes`, `others` or `smoothers` runs that part alone.
"""

import sys
import time
from statistics import geometric_mean

from floors import REPLICATES, floor
from peers import CASES, CYCLES, run_dapper, run_filterpy
from processes import REPEATS, processes
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from filterbench.execution.session import Options, Session
from filterbench.execution.tasks import perform
from filterbench.results.gathering import runs_of
from filterbench.results.provenance import hardware, package_versions
from filterbench.running import prepare

SMOOTHERS = ["lorenz96-lag/enks-4", "lorenz96-windows/ienks-4"]


def run_ours(
    name: str, entry: str, replicates: int, cycles: int = CYCLES, **overrides: int
) -> tuple[float, float, float]:
    """CPU seconds a replicate for truth, filter and metrics; the RMSE; the filter's share."""
    changes = {"run.replicates": replicates, "run.cycles": cycles} | overrides
    [experiment] = prepare([name], only=[entry], overrides=changes)
    with Session([experiment], Options(jobs=1)) as session:
        part = session.parts[0]
        tasks, timings = session.tasks[part], []
    for _ in range(REPEATS + 1):  # the first compiles
        cpu, wall = time.process_time(), time.perf_counter()
        outcomes = [perform(task) for task in tasks]
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        runs = runs_of(experiment, part[1], outcomes)
        timings.append((cpu / replicates, runs["rmse"].median(), runs["seconds"].sum() / wall))
    return min(timings)


def show(title: str, rows: list[list[object]], headers: list[str], digits: str) -> None:
    print(f"\n{title}\n\n{tabulate(rows, headers, 'github', floatfmt=digits.split())}", flush=True)


def smoothers() -> None:
    rows: list[list[object]] = []
    for case in SMOOTHERS:
        family, entry = case.split("/")
        runs = [run_dapper(case, seed) for seed in range(1, REPEATS + 1)]
        dapper, dapper_rmse = min(runs)[0], sorted(rmse for _, rmse in runs)[REPEATS // 2]
        ours, rmse, _ = run_ours(f"standard-{family}", entry, REPLICATES)
        rows.append(
            [case, 1e6 * dapper / CYCLES, dapper_rmse, 1e6 * ours / CYCLES, rmse, dapper / ours]
        )
    headers = ["case", "DAPPER", "RMSE", "ours", "RMSE", "ratio"]
    show("Smoothers, in µs a cycle and replicate", rows, headers, "g .0f .3f .1f .3f .0f")


def filters() -> None:
    print(hardware(), package_versions())
    main_rows, other_rows, micro = [], [], 1e6 / CYCLES
    for case in CASES:
        family, entry = case.split("/")
        name = f"standard-{family}"
        runs = [run_dapper(case, seed) for seed in range(1, REPEATS + 1)]
        dapper, dapper_rmse = min(runs)[0], sorted(rmse for _, rmse in runs)[REPEATS // 2]
        lean = min(run_dapper(case, seed, lean=True)[0] for seed in range(1, REPEATS + 1))
        ours, rmse, in_filter = run_ours(name, entry, REPLICATES)
        alone = run_ours(name, entry, 1)[0]
        unsampled = run_ours(name, entry, REPLICATES, **{"metrics.every": 1})[0]
        least = floor(case) * 1e6
        main_rows.append([case, dapper * micro, dapper_rmse, ours * micro, rmse, dapper / ours])
        main_rows[-1] += [least, ours * micro / least, 1 - in_filter]
        other_rows.append([case, alone * micro, dapper / alone, lean * micro, lean / ours])
        other_rows[-1] += [unsampled * micro, dapper / unsampled]
    headers = ["case", "DAPPER", "RMSE", "ours", "RMSE", "ratio", "floor", "ours / floor"]
    title = f"µs a cycle and replicate; we run {REPLICATES} replicates"
    show(title, main_rows, [*headers, "runner and metrics"], "g .0f .3f .1f .3f .0f .1f .1f .0%")
    print(f"\nGeometric mean of the ratios: {geometric_mean(row[5] for row in main_rows):.0f}")
    headers = ["case", "ours, 1 replicate", "ratio", "DAPPER, error only", "ratio"]
    headers += ["ours, all metrics in every cycle", "ratio"]
    show("Less favourable comparisons, in µs", other_rows, headers, "g .0f .1f .0f .0f .1f .0f")
    means = [f"{geometric_mean(row[i] for row in other_rows):.0f}" for i in (2, 4, 6)]
    print("\nGeometric means of the ratios:", ", ".join(means))


def others() -> None:
    from jax_etkf import run_jax  # JAX starts threads, which the other parts should not have

    rows: list[list[object]] = []
    for rotate in (True, False):
        peer, peer_rmse = run_jax(CYCLES, REPLICATES, rotate, REPEATS)
        changes = {"entries.etkf-24.rotate": rotate}
        ours, rmse, _ = run_ours("standard-lorenz96", "etkf-24", REPLICATES, **changes)
        rows.append(
            [rotate, 1e6 * peer / CYCLES, peer_rmse, 1e6 * ours / CYCLES, rmse, peer / ours]
        )
    headers = ["rotated", "JAX", "RMSE", "ours", "RMSE", "ratio"]
    show("The ETKF as a JAX scan, in µs", rows, headers, "g .1f .3f .1f .3f .2f")

    peer, peer_rmse = min(run_filterpy(600, REPLICATES) for _ in range(REPEATS))
    rows = [["FilterPy", peer / 600e-6, peer_rmse]]
    for replicates in (1, REPLICATES):
        ours, rmse, _ = run_ours("hoang-vehicle", "paper/kf", replicates, 600)
        rows.append([f"ours, {replicates} at a time", ours / 600e-6, rmse])
    show("The vehicle's Kalman filter", rows, ["", "µs", "RMSE"], "g .1f .3f")


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (filters, processes, smoothers, others):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
