"""Time and memory of the altimetry filters on the paper's grid: python benchmarks/ocean.py

The ocean has had only a month from rest, and the PEF only two sampling iterations: neither
changes the cost of a cycle.
"""

import resource
import sys
from time import process_time

from tabulate import tabulate
from threadpoolctl import threadpool_limits

from filterbench.filters import BUILT_IN
from filterbench.models import Problem
from filterbench.models.numerics.streams import Streams
from filterbench.spec.building.system import system_of
from filterbench.spec.schema.experiment import Setting

SETUP = {
    "model": {"kind": "ocean", "columns": 140, "rows": 180, "spin_up": 30},
    "observations": {
        "every": 10,
        "operator": {"kind": "surface-height", "spacing": 10},
        "variance": 0.0,
    },
}
# In order of memory, since a process's peak never falls.
ENTRIES = {
    "free-run": {},
    "chf": {},
    "layer-pef": {"iterations": 2},
    "layer-apef": {"iterations": 2},
}
CYCLES = 3


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main() -> None:
    system = system_of(Setting.model_validate(SETUP))
    truth, observations = system.model.advance(system.initial.mean, system.steps), []
    for _ in range(1 + CYCLES):
        truth = system.model.advance(truth, system.steps)
        observations.append(system.network.at(1).operator(truth[None]))
    rows: list[tuple[str, float, float, float]] = []
    for name, parameters in ENTRIES.items():
        problem = Problem(system, system.initial.centred_on(system.initial.mean[None]))
        running = BUILT_IN[name](problem, Streams.from_seeds([0]), **parameters)
        times = []
        for observation in observations:
            problem.begin_cycle()
            running.predict()
            running.update(observation)
            times.append(process_time())
        seconds = (times[-1] - times[0]) / CYCLES  # the first cycle also sets up the interpolation
        rows.append((name, seconds, seconds / (rows[0][1] if rows else seconds), peak_gigabytes()))
    print(f"{system.model.size:,} variables, {observations[0].size} observations\n")
    print(tabulate(rows, ["filter", "s per cycle", "× free run", "peak GB"], floatfmt=".2f"))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
