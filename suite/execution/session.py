"""One run: its tasks, and the workers that do them. pytest and the CLI share it."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Self

import loky

from filterbench.errors import InputError
from filterbench.execution.cluster import IN_FLIGHT, Cluster
from filterbench.execution.fingerprints import environment
from filterbench.execution.sizing import available_memory, size_of
from filterbench.execution.store import Store
from filterbench.execution.tasks import Task, outside_code, perform, thread_pools
from filterbench.execution.workers import Workers
from filterbench.spec.schema.experiment import Experiment
from filterbench.spec.user_code.loading import sources_of
from filterbench.twin.outcome import Outcome
from filterbench.twin.seeds import Seeds

OUTSIDE_TIME_LIMIT = 600.0
PartName = tuple[str, str]
"""An experiment's name, and the full name of an entry or a diagnostic."""
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Options:
    """How to run, as opposed to what. `filterbench.run` explains the fields.

    Runs with another `purpose`, such as tuning, get other truths from the same seed.
    """

    seed: int = 0
    jobs: int | None = None
    """By default, every core."""
    store: Store | None = None
    time_limit: float | None = None
    scheduler: str | None = None
    purpose: str = "scoring"
    overrides: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"the seed is {self.seed}; give a whole number from 0")
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs is {self.jobs}; give at least 1")
        if self.time_limit is not None and not 0 < self.time_limit < 1e9:
            raise InputError(
                f"the time limit is {self.time_limit}; give a positive number of seconds"
            )


class Session:
    """Runs the tasks of some experiments, each at most once. Use it in a `with` block.

    Args:
        experiments: Experiments that have passed the preflight.
        options: The seed, the workers and the store.
    """

    def __init__(self, experiments: Sequence[Experiment], options: Options) -> None:
        self.experiments: dict[str, Experiment] = {}
        self.tasks: dict[PartName, list[Task]] = {}
        self.options = options
        self._sources_of = cache(sources_of)
        self.add(experiments, options.purpose)
        self._futures: dict[PartName, list[Future[Outcome]]] = {}
        self._timed_out: dict[PartName, str] = {}
        self._backend = Cluster(options.scheduler) if options.scheduler else Workers()
        self.jobs = IN_FLIGHT if options.scheduler else self._affordable_jobs()
        thread_pools()
        self._threads = ThreadPoolExecutor(self.jobs)

    def add(self, experiments: Sequence[Experiment], purpose: str) -> list[PartName]:
        """Add experiments with new names, on truths drawn for `purpose`. Return their parts."""
        self.experiments |= {experiment.name: experiment for experiment in experiments}
        parts = [(e.name, name) for e in experiments for name, _, _ in e.parts()]
        self.tasks |= {part: self._tasks_of(part, purpose) for part in parts}
        for task in (task for part in parts for task in self.tasks[part]):
            if self.options.store and task.key:
                self.options.store.prepare(task.key, users_code=bool(task.sources))
        return parts

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._backend.close()

    @property
    def parts(self) -> list[PartName]:
        return list(self.tasks)

    def start(self, parts: Iterable[PartName], progress: Progress | None = None) -> None:
        """Set the workers on these parts. What runs in this process is done on return."""
        fresh = [part for part in dict.fromkeys(parts) if part not in self._futures]
        queue = [(part, task) for part in fresh for task in self.tasks[part]]
        futures, in_process = {}, []
        for part, task in sorted(queue, key=lambda item: item[1].priority):
            if self._runs_here(task, alone=len(queue) == 1):
                in_process.append((part, task))
            else:
                futures[id(task)] = self._threads.submit(
                    self._outcome, part, task, self._backend.run
                )
        for done, (part, task) in enumerate(in_process, 1):
            futures[id(task)] = Future()
            futures[id(task)].set_result(self._outcome(part, task, perform))
            if progress:
                progress(done, len(queue))
        for part, task in queue:
            self._futures.setdefault(part, []).append(futures[id(task)])

    def outcomes(self, part: PartName) -> list[Outcome]:
        """Return a part's outcomes in order of replicate, running it first if need be."""
        self.start([part])
        return [future.result() for future in self._futures[part]]

    def finished(self) -> dict[PartName, list[Outcome]]:
        """The parts that are wholly done by now."""
        return {
            part: self.outcomes(part)
            for part, futures in self._futures.items()
            if all(f.done() and not f.cancelled() and not f.exception() for f in futures)
        }

    def run(self, progress: Progress | None = None) -> dict[PartName, list[Outcome]]:
        """Run every part, and return its outcomes. `progress` gets the tasks done, and of all."""
        self.start(self.parts, progress)
        futures = [future for part in self._futures.values() for future in part]
        waiting = [future for future in futures if not future.done()]
        for done, future in enumerate(as_completed(waiting), len(futures) - len(waiting) + 1):
            future.result()  # a full disk stops the run now, not at its end
            if progress:
                progress(done, len(futures))
        return self.finished()

    def _tasks_of(self, part: PartName, purpose: str) -> list[Task]:
        experiment, options = self.experiments[part[0]], self.options
        setting_name, name = experiment.locate(part[1])
        setting = experiment.settings[setting_name].with_only(name)
        code = outside_code(setting, name)
        named = [reference for reference in code if isinstance(reference, str)]
        sources = {at: files for each in named for at, files in self._sources_of(each).items()}
        series, size = experiment.series_of(part[1]), size_of(setting, name)
        limit = options.time_limit or (OUTSIDE_TIME_LIMIT if named else None)
        users_sources = [(Path.cwd(), sorted(files.items())) for files in sources.values()]
        content = hashlib.sha256(
            repr([environment(), setting.content(), series, users_sources]).encode()
        )
        parameters = setting.entries[name].parameters if setting.entries else {}
        is_storable = len(named) == len(code) and _is_plain(parameters)
        tasks = []
        for block in size.blocks:
            seeds = Seeds(options.seed, block, purpose)
            key = hashlib.sha256(repr((content.digest(), seeds)).encode()).hexdigest()[:40]
            priority = block.start if size.costly_truths else 0, -size.cost * len(block)
            tasks.append(
                Task(
                    setting,
                    name,
                    seeds,
                    series,
                    sources,
                    key if is_storable else None,
                    priority,
                    limit,
                )
            )
        return tasks

    def _runs_here(self, task: Task, alone: bool) -> bool:
        """Whether to save the second that a worker takes to start. Only workers can be stopped."""
        if self.options.scheduler or task.time_limit:
            return False
        return self.jobs == 1 or alone

    def _outcome(self, part: PartName, task: Task, run: Callable[[Task], Outcome]) -> Outcome:
        def compute() -> Outcome:
            if part in self._timed_out:  # each of its blocks would take the whole limit
                return Outcome.without_scores(
                    task.seeds.replicates, "failed", self._timed_out[part]
                )
            outcome = run(task)
            if outcome.timed_out:
                self._timed_out[part] = outcome.rows[0]["note"]
            return outcome

        store = self.options.store
        return store.fetch(task.key, compute) if store and task.key else compute()

    def _affordable_jobs(self) -> int:
        """No more workers than memory holds copies of the largest task."""
        sizes = [
            size_of(experiment.settings[setting], name).memory
            for experiment in self.experiments.values()
            for _, setting, name in experiment.parts()
        ]
        wanted = self.options.jobs or loky.cpu_count()
        return max(1, min(wanted, int(available_memory() / max(sizes, default=1))))


def _is_plain(value: Any) -> bool:
    """Whether a parameter is all in its text. A function or an object may hide anything."""
    if isinstance(value, dict | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | None)
