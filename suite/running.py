"""Running experiments from Python."""

import logging
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from filterbench.doubling import Doubling
from filterbench.errors import InputError
from filterbench.execution.preflight import preflight
from filterbench.execution.session import Options, Progress, Session
from filterbench.execution.store import Store
from filterbench.models.parameters import BadKey
from filterbench.reports.outputs import report_names
from filterbench.reports.results import Results
from filterbench.results.folder import require_writable
from filterbench.results.gathering import Outcomes, gather
from filterbench.results.provenance import describe_run
from filterbench.spec.building.idle_keys import as_warnings, idle_in_twin_runs
from filterbench.spec.reading.files import find, read_experiment
from filterbench.spec.reading.guests import as_guests, select_entries, with_guests
from filterbench.spec.reading.overrides import ALL_REPLICATES
from filterbench.spec.schema.experiment import Experiment
from filterbench.spec.user_code.programs.adapter import stopping_programs
from filterbench.spec.user_code.references import resolve_reference
from filterbench.spec.user_code.sources import forget_loaded

STORE_FOLDER = ".store"
_log = logging.getLogger("filterbench")


@stopping_programs()
def run(
    *experiments: str | Path | Experiment,
    filters: Any = (),
    metrics: Any = (),
    only: Sequence[str] = (),
    seed: int = 0,
    replicates: int | str | None = None,
    cycles: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = 1,
    out: str | Path | None = None,
    fresh: bool = False,
    time_limit: float | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    resume: bool = False,
) -> Results:
    """Run experiments, judge their claims, and return the tables.

    For example, `run("standard-lorenz63", only=["etkf-10"], filters=MyFilter).ranking`.

    Args:
        experiments: Shipped experiments by name or prefix, paths of experiment files, or what
            `experiment` returns. With none, every shipped experiment that is not slow.
        filters: Further filters to score, each a class, a reference or a `Guest`.
        metrics: Further metrics, each a function (see `metric`) or an optional metric's name.
        only: Patterns for the entries to keep.
        seed: The seed of every random draw.
        replicates: A fixed number for every entry, in place of `run.replicates` and
            `run.max_replicates`. With "max", every entry runs its `max_replicates`.
        cycles: Overrides `run.cycles`.
        overrides: Values for dotted keys, such as `{"observations.variance": 4}`.
        jobs: The number of worker processes; None for every core.
        out: A folder for the results and reports. Our filters' finished work is reused.
        fresh: Whether to compute everything, whatever `out` holds.
        time_limit: Seconds for one entry on one block of replicates.
        scheduler: The address of a Dask scheduler.
        progress: Called with the number of finished tasks, and the number planned so far.
        resume: Whether to reuse the finished work of your own code too, if its source is unchanged.

    Raises:
        InputError: For bad input, before anything is computed.
    """
    changes = all_overrides(overrides, replicates, cycles)
    assembled = [_with_metrics(e, metrics) for e in assemble(experiments, filters, only, changes)]
    prepared = [preflight_twin_run(experiment, bool(scheduler)) for experiment in assembled]
    store = None if out is None else store_in(Path(out), prepared, fresh, resume)
    options = Options(seed, jobs, store, time_limit, scheduler, overrides=changes)
    results = execute(prepared, options, progress)
    if out is not None:
        results.save(out)
    return results


def execute(
    experiments: Sequence[Experiment], options: Options, progress: Progress | None = None
) -> Results:
    """Run experiments that have passed the preflight."""
    started = time.perf_counter()
    with Session(experiments, options) as session:
        claims = [(each.name, name) for each in experiments for name in each.claims]
        doubling = Doubling(session, progress)
        doubling.start(claims, session.parts)
        doubling.finish(claims)
        outcomes = session.run(progress)
    return collect_results(session, experiments, outcomes, time.perf_counter() - started)


def collect_results(
    session: Session, experiments: Sequence[Experiment], outcomes: Outcomes, seconds: float
) -> Results:
    """Make the results of some of a session's experiments, whose run took `seconds`."""
    options = session.options
    jobs = 0 if options.scheduler else session.jobs
    record = describe_run(experiments, options.seed, options.overrides, jobs, seconds)
    return Results(**vars(gather(experiments, outcomes, record)))


def store_in(folder: Path, experiments: Sequence[Experiment], fresh: bool, resume: bool) -> Store:
    """Open the store of finished tasks in a result folder. `run` explains the two flags.

    Raises:
        InputError: The results of these experiments could not be saved there.
    """
    if fresh and resume:
        raise InputError("--fresh and --resume contradict each other; give one")
    require_writable(folder, "run", report_names(experiments))
    return Store(folder / STORE_FOLDER, fresh, resume)


def _with_metrics(experiment: Experiment, metrics: Any) -> Experiment:
    listed = metrics if isinstance(metrics, list | tuple) else [metrics]
    added = [resolve_reference(each, Path.cwd()) for each in listed]
    settings = {}
    for name, setting in experiment.settings.items():
        try:
            section = setting.metrics.replace(add=setting.metrics.add + added)
        except BadKey:
            raise InputError(
                f"metrics is {metrics!r:.80}; give functions, or the names of optional metrics"
            ) from None
        settings[name] = setting.model_copy(update={"metrics": section})
    return experiment.model_copy(update={"settings": settings})


def all_overrides(
    overrides: Mapping[str, Any] | None, replicates: int | str | None, cycles: int | None
) -> dict[str, Any]:
    """Return the `overrides` together with `run.replicates` and `run.cycles`, where given."""
    if isinstance(replicates, str) and replicates != ALL_REPLICATES:
        try:
            replicates = int(replicates)
        except ValueError:
            raise InputError(
                f"replicates is {replicates!r}; give a whole number, or {ALL_REPLICATES}"
            ) from None
    counts = {"run.replicates": replicates, "run.cycles": cycles}
    found = dict(overrides or {})
    for key, count in counts.items():
        if count is not None:
            if found.get(key, count) != count:
                _log.warning("warning: %s is given twice, and %s is used", key, count)
            found[key] = count
    return found


def prepare(
    names: Sequence[str | Path | Experiment],
    filters: Any = (),
    only: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    on_cluster: bool = False,
) -> list[Experiment]:
    """Return what `assemble` does, after the preflight. `on_cluster` skips the test of memory."""
    return [preflight_twin_run(e, on_cluster) for e in assemble(names, filters, only, overrides)]


def preflight_twin_run(experiment: Experiment, on_cluster: bool = False) -> Experiment:
    """The experiment after the preflight. It logs a warning for each key without effect."""
    experiment = preflight(experiment, on_cluster)
    for text in [*experiment.warnings, *as_warnings(idle_in_twin_runs(experiment))]:
        _log.warning("warning: %s: %s", experiment.path, text)
    return experiment


def assemble(
    names: Sequence[str | Path | Experiment],
    filters: Any,
    only: Sequence[str],
    overrides: Mapping[str, Any] | None,
) -> list[Experiment]:
    """Read experiments, and apply the user's choices to them.

    Args:
        names: Names or prefixes of shipped experiments, paths, or experiments.
        filters: Further filters to add, as `run` takes them.
        only: Patterns for the entries to keep; all are kept if it is empty.
        overrides: Values for dotted keys.
    """
    forget_loaded()
    experiments = [read_experiment(path, overrides) for path in find(names)]
    experiments = with_guests(experiments, as_guests(filters))
    if not only:
        return experiments
    return select_entries(experiments, [only] if isinstance(only, str) else only)
