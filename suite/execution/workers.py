"""Worker processes, each running one task at a time, so that a crash or a hang has one culprit."""

import os
import threading
from concurrent.futures import TimeoutError as Timeout
from dataclasses import replace
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor

from filterbench.execution.startup import begin_worker
from filterbench.execution.tasks import Task, perform
from filterbench.twin.outcome import Outcome

_IDLE_SECONDS = 60
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky replaces a worker that has grown by this much. Remembered truths alone reach its default.
_LEAK_LIMIT = {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}


class Workers:
    """Each thread that calls `run` gets a process of its own."""

    def __init__(self) -> None:
        self._executors: dict[int, Any] = {}
        self._lock = threading.Lock()
        self._closed = False

    def run(self, task: Task) -> Outcome:
        for _ in range(2):  # the first death may have come from outside
            try:
                executor = self._executor()
                executor.submit(_ready).result()  # starting up is not the task's time
                return executor.submit(perform, task).result(task.time_limit)
            except Timeout:
                self._stop(threading.get_ident())
                note = (
                    f"ran past the time limit of {task.time_limit:g} s; "
                    "raise --time-limit if it is only slow"
                )
                failure = Outcome.without_scores(task.seeds.replicates, "failed", note)
                return replace(failure, timed_out=True)
            except BrokenProcessPool:
                self._stop(threading.get_ident())
        note = "its worker process died, twice: a crash, an exit, or no more memory"
        return Outcome.without_scores(task.seeds.replicates, "failed", note)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for thread in list(self._executors):
            self._stop(thread)

    def _executor(self) -> Any:
        with self._lock:
            if self._closed:
                raise RuntimeError("the run was stopped")
            if (thread := threading.get_ident()) not in self._executors:
                self._executors[thread] = ProcessPoolExecutor(
                    max_workers=1,
                    timeout=_IDLE_SECONDS,
                    initializer=begin_worker,
                    initargs=(os.getpid(), perform.__module__),
                    env=_ONE_THREAD | _LEAK_LIMIT,
                )
            return self._executors[thread]

    def _stop(self, thread: int) -> None:
        if executor := self._executors.pop(thread, None):
            executor.shutdown(kill_workers=True)


def _ready() -> None:
    pass
