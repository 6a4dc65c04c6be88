"""A task is one entry, or one diagnostic, on one block of replicates."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy.special  # noqa: F401  # it loads SciPy's own BLAS, which `thread_pools` must find
from threadpoolctl import ThreadpoolController

from filterbench.spec.schema.experiment import Setting, code_in
from filterbench.spec.user_code.exceptions import describe_exception
from filterbench.spec.user_code.loading import is_built_in
from filterbench.spec.user_code.sources import Sources, no_caches, pin
from filterbench.twin.diagnostics import score_diagnostic
from filterbench.twin.entries import score_entry
from filterbench.twin.outcome import Outcome
from filterbench.twin.seeds import Seeds


@dataclass(frozen=True)
class Task:
    setting: Setting
    """With this task's entry or diagnostic alone."""
    name: str
    seeds: Seeds
    series: tuple[str, ...]
    sources: Mapping[str, Sources]
    """For each file that the task names, its source and that of the neighbours that it imports."""
    key: str | None
    """What its outcome is stored under; None if it runs objects, whose source cannot be known."""
    priority: tuple[int, float]
    """The least starts first: long tasks, but block by block if costly truths are cached."""
    time_limit: float | None


def outside_code(setting: Setting, name: str) -> list[Any]:
    """The references to users' code, and the objects, that an entry or a diagnostic runs."""
    entry = setting.entries.get(name)
    own = [] if entry is None or is_built_in(entry.filter) else [entry.filter]
    measured = setting.metrics.add if entry else []
    return own + setting.system_code() + code_in(measured)


def perform(task: Task) -> Outcome:
    """Run a task in this process. An exception becomes a failed outcome."""
    # Once it has freed a block this large, glibc stops unmapping each cycle's temporaries.
    np.empty(30_000_000, dtype=np.uint8)
    for location, sources in task.sources.items():
        pin(location, sources)
    score = score_entry if task.name in task.setting.entries else score_diagnostic
    caches = no_caches() if task.sources else nullcontext()
    try:
        # Replicates fill the cores; BLAS threads would only contend, and change the rounding.
        with thread_pools().limit(limits=1), caches:
            return score(task.setting, task.name, task.seeds, task.series)
    except Exception as error:  # from a user's model or operator, or memory ran out
        return Outcome.without_scores(task.seeds.replicates, "failed", describe_exception(error))


@cache
def thread_pools() -> Any:
    """Return the controller of BLAS threads.

    Call this before starting any thread: it can deadlock with one that is loading a library.
    """
    return ThreadpoolController()
