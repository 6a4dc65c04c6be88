"""run.json: what was run, with which packages, on what machine."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from filterbench.scoring.records import FORMAT_VERSION
from filterbench.spec.schema.experiment import Experiment, plain

_PACKAGES = ("filterbench", "numpy", "scipy", "numba", "pandas")


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def hardware() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return {
        "processor": named[1] if named else platform.processor() or platform.machine(),
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30),
        "system": f"{platform.system()} {platform.machine()}",
    }


def describe_run(
    experiments: Sequence[Experiment],
    seed: int,
    overrides: Mapping[str, Any],
    jobs: int,
    seconds: float,
) -> dict[str, Any]:
    """Return the content of run.json.

    Args:
        experiments: The experiments as they were run.
        seed: The run's seed.
        overrides: The user's values for dotted keys.
        jobs: The number of worker processes; 0 for a cluster.
        seconds: How long the run took.
    """
    return {
        "format_version": FORMAT_VERSION,
        "seed": seed,
        "overrides": plain(dict(overrides)),
        "jobs": jobs,
        "seconds": round(seconds, 2),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": package_versions(),
        "hardware": hardware(),
        "experiments": {experiment.name: experiment.as_json() for experiment in experiments},
    }
