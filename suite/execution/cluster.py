"""Tasks on a Dask cluster. There too each runs in a process of its own, with the same guards."""

import multiprocessing
import uuid
from contextlib import suppress
from typing import Any

from filterbench.errors import InputError
from filterbench.execution.fingerprints import own_source_digest
from filterbench.execution.tasks import Task
from filterbench.execution.workers import Workers
from filterbench.twin.outcome import Outcome

_CONNECT_SECONDS = 10
IN_FLIGHT = 256  # tasks handed to the scheduler at once
_workers_of_run: dict[str, Workers] = {}  # lives in the Dask workers


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: install filterbench's `dask` extra") from None
        try:
            self._client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {address}: {error}; check the address") from None
        self._address, self._run = address, uuid.uuid4().hex

    def run(self, task: Task) -> Outcome:
        from distributed import KilledWorker

        future = self._client.submit(_perform, task, self._run, own_source_digest(), pure=False)
        try:
            return future.result()
        except KilledWorker:
            note = "every cluster worker that took it died"
            return Outcome.without_scores(task.seeds.replicates, "failed", note)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"--scheduler {self._address}: {error!r}; see that the cluster is up and has "
                "filterbench installed. Finished work is kept"
            ) from None

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            self._client.run(_release, self._run, on_error="ignore")
        self._client.close()


def _perform(task: Task, run: str, expected_code: str) -> Outcome:
    if own_source_digest() != expected_code:
        raise InputError("the cluster has another version of filterbench; install this one there")
    multiprocessing.current_process().daemon = False  # Dask's flag would forbid a child process
    return _workers_of_run.setdefault(run, Workers()).run(task)


def _release(run: str) -> None:
    if workers := _workers_of_run.pop(run, None):
        workers.close()
