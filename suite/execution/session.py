"""One run: its tasks, and the workers that do them. pytest and the CLI share it."""

import hashlib
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from itertools import takewhile
from pathlib import Path
from queue import SimpleQueue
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
from filterbench.spec.schema.looks import stages_of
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

    A part's first stage is its `replicates`. Those up to `max_replicates` run only on `request`.

    Args:
        experiments: Experiments that have passed the preflight.
        options: The seed, the workers and the store.
    """

    def __init__(self, experiments: Sequence[Experiment], options: Options) -> None:
        self.experiments: dict[str, Experiment] = {}
        self.tasks: dict[PartName, list[Task]] = {}
        self.options = options
        self._first_stage: dict[PartName, int] = {}
        self._sources_of = cache(sources_of)
        self.add(experiments, options.purpose)
        self._futures: dict[PartName, list[Future[Outcome]]] = {}
        self._ended: SimpleQueue[Future[Outcome]] = SimpleQueue()
        self._started_count = self._ended_count = 0
        self._has_workers = False
        self._timed_out: dict[PartName, str] = {}
        self._backend = Cluster(options.scheduler) if options.scheduler else Workers()
        self.jobs = IN_FLIGHT if options.scheduler else self._affordable_jobs()
        thread_pools()
        self._threads = ThreadPoolExecutor(self.jobs)

    def add(self, experiments: Sequence[Experiment], purpose: str) -> list[PartName]:
        """Add experiments with new names, on truths drawn for `purpose`. Return their parts."""
        self.experiments |= {experiment.name: experiment for experiment in experiments}
        parts = [(e.name, name) for e in experiments for name, _, _ in e.parts()]
        for part in parts:
            stages = stages_of(self.experiments[part[0]], part[1])
            self._first_stage[part] = stages[0]
            self.tasks[part] = self._tasks_of(part, stages, purpose)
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
        """`request` the first stage of these parts."""
        self.request([(part, None) for part in parts], progress)

    def request(
        self, counts: Iterable[tuple[PartName, int | None]], progress: Progress | None = None
    ) -> None:
        """Set the workers on so many replicates of each part, and on its first stage at least.

        What runs in this process is done on return. `progress` gets the number of tasks that are
        done, and the number that have been requested.
        """
        queue: list[tuple[PartName, Task]] = []
        queued = {part: len(futures) for part, futures in self._futures.items()}
        for part, count in counts:
            before, wanted = queued.get(part, 0), self._task_count(part, count)
            queue += [(part, task) for task in self.tasks[part][before:wanted]]
            queued[part] = max(before, wanted)
        self._started_count += len(queue)
        futures, in_process = {}, []
        for part, task in sorted(queue, key=lambda item: item[1].priority):
            if self._runs_here(task, alone=len(queue) == 1 and not self._has_workers):
                in_process.append((part, task))
            else:
                future = self._threads.submit(self._outcome, part, task, self._backend.run)
                future.add_done_callback(self._ended.put)
                futures[id(task)], self._has_workers = future, True
        for part, task in in_process:
            futures[id(task)] = Future()
            futures[id(task)].set_result(self._outcome(part, task, perform))
            self._count_ended(progress)
        for part, task in queue:
            self._futures.setdefault(part, []).append(futures[id(task)])

    def has(self, part: PartName, count: int | None = None) -> bool:
        """Whether so many of a part's replicates, which were requested, are done."""
        needed = self._futures[part][: self._task_count(part, count)]
        return all(future.done() for future in reversed(needed))

    def wait(self, progress: Progress | None = None) -> None:
        """Wait until the workers have ended one more task."""
        self._ended.get().result()  # a full disk stops the run now, not at its end
        self._count_ended(progress)

    def outcomes(self, part: PartName, count: int | None = None) -> list[Outcome]:
        """The outcomes of a part's first stage, or of `count` replicates, run first if need be."""
        self.request([(part, count)])
        return [future.result() for future in self._futures[part][: self._task_count(part, count)]]

    def outcomes_so_far(self, part: PartName) -> list[Outcome]:
        """A part's outcomes, up to the first task that has not ended well."""
        ended = takewhile(
            lambda future: future.done() and not future.cancelled() and not future.exception(),
            self._futures[part],
        )
        return [future.result() for future in ended]

    def finished(self) -> dict[PartName, list[Outcome]]:
        """The outcomes of the parts of which all that was requested is done by now."""
        found = {part: self.outcomes_so_far(part) for part in self._futures}
        return {part: done for part, done in found.items() if len(done) == len(self._futures[part])}

    def run(self, progress: Progress | None = None) -> dict[PartName, list[Outcome]]:
        """Run the first stage of every part, and return the outcomes of all that was requested."""
        self.start(self.parts, progress)
        while self._ended_count < self._started_count:
            self.wait(progress)
        return self.finished()

    def _count_ended(self, progress: Progress | None) -> None:
        self._ended_count += 1
        if progress:
            progress(self._ended_count, self._started_count)

    def _task_count(self, part: PartName, count: int | None) -> int:
        """How many of a part's tasks hold its first `count` replicates, and its first stage."""
        count = max(count or 0, self._first_stage[part])
        return bisect_left(self.tasks[part], count, key=lambda task: task.seeds.replicates.start)

    def _tasks_of(self, part: PartName, stages: Sequence[int], purpose: str) -> list[Task]:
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
        for block in size.blocks(stages):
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
